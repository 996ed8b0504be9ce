const PASSED_ON = /^(PATH|HOME|USER|LOGNAME|LANG|LC_\w+|TZ|TMPDIR|LD_LIBRARY_PATH)$/;
/** These choose the Vulkan driver and device that WebGPU runs on. */
const VULKAN_SETTINGS = /^(VK_\w+|MESA_\w+|DRI_PRIME|XDG_RUNTIME_DIR)$/;

/** What a child may see of the supervisor's environment, which holds credentials. */
export function scrubbedEnvironment(): Record<string, string | undefined> {
  const kept = Object.entries(process.env).filter(
    ([name]) => PASSED_ON.test(name) || VULKAN_SETTINGS.test(name),
  );
  // GPUs are booked by nvidia-smi's numbers, which CUDA follows only in this order.
  return {
    ...Object.fromEntries(kept),
    CUDA_DEVICE_ORDER: 'PCI_BUS_ID',
    ORT_DISABLE_TELEMETRY: '1',
  };
}
