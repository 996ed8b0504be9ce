const PASSED_ON = /^(PATH|HOME|USER|LOGNAME|LANG|LC_\w+|TZ|TMPDIR|LD_LIBRARY_PATH)$/;

/** What a child may see of the supervisor's environment, which holds credentials. */
export function scrubbedEnvironment(): Record<string, string | undefined> {
  const kept = Object.entries(process.env).filter(([name]) => PASSED_ON.test(name));
  return { ...Object.fromEntries(kept), ORT_DISABLE_TELEMETRY: '1' };
}
