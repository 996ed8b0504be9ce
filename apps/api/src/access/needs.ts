import { SetMetadata } from '@nestjs/common';
import type { Role } from '@shiftwork/protocol';

/** `observe`, `operate` and `work` concern all projects, so a token of one project lacks them. */
export type Permission =
  'nothing' | 'read' | 'write' | 'administer' | 'observe' | 'operate' | 'work';

export const ACROSS_PROJECTS: Permission[] = ['observe', 'operate', 'work'];

export const PERMISSION = 'permission';

export const ROLES_WITH: Record<Exclude<Permission, 'nothing'>, Role[]> = {
  read: ['admin', 'member', 'viewer'],
  write: ['admin', 'member'],
  administer: ['admin'],
  observe: ['admin', 'member', 'viewer'],
  operate: ['admin'],
  work: ['admin', 'worker'],
};

/** What a route asks of its caller. A route that does not say is open to nobody. */
export function Needs(permission: Permission) {
  return SetMetadata(PERMISSION, permission);
}
