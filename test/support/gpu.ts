/** Mesa's software Vulkan driver, on which WebGPU runs without a GPU. `.ci/run` sets it up. */
const HAS_LAVAPIPE = Boolean(process.env.VK_ICD_FILENAMES?.includes('lvp_icd'));

export const HAS_CUDA = process.env.SHIFTWORK_TEST_GPU === 'cuda';

export const HAS_GPU = HAS_CUDA || HAS_LAVAPIPE;

/** The GPU of the tests that need one. */
export const TEST_GPU = { provider: HAS_CUDA ? 'cuda' : 'webgpu' } as const;
