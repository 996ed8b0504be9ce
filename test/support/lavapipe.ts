/** Mesa's software Vulkan driver, on which WebGPU runs without a GPU. docs/gpus.md sets it up. */
export const HAS_LAVAPIPE = Boolean(process.env.VK_ICD_FILENAMES?.includes('lvp_icd'));
