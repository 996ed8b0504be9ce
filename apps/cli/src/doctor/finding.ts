export interface Finding {
  verdict: 'ok' | 'warn' | 'fail';
  detail: string;
}

/** A check that throws has failed, with the error's message. */
export type Check = () => Finding | Promise<Finding>;

export function ok(detail: string): Finding {
  return { verdict: 'ok', detail };
}

export function warn(detail: string): Finding {
  return { verdict: 'warn', detail };
}
