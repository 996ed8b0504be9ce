import type { LocalOrder, LocalReply } from '@shiftwork/protocol';

/**
 * What runs the tasks of each loan on this machine, by the loan's id. An attempt here hands its
 * orders straight to these, since the way through the server costs as much as a short task.
 */
export type LocalLoans = Map<string, (order: LocalOrder) => Promise<LocalReply>>;
