import { SetMetadata } from '@nestjs/common';
import type { Role } from '../database/entities';

export type Permission = 'nothing' | 'read' | 'write' | 'work';

export const PERMISSION = 'permission';

export const ROLES_WITH: Record<Exclude<Permission, 'nothing'>, Role[]> = {
  read: ['admin', 'member', 'viewer'],
  write: ['admin', 'member'],
  work: ['admin', 'worker'],
};

/** What a route asks of its caller. A route that does not say is open to nobody. */
export function Needs(permission: Permission) {
  return SetMetadata(PERMISSION, permission);
}
