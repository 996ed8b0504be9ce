declare const SHIFTWORK_BUILD: string | undefined;

/** The package's version and a hash of its source, which the build fills in. */
export const CODE_VERSION = typeof SHIFTWORK_BUILD === 'string' ? SHIFTWORK_BUILD : 'source';
