import { createHash } from 'node:crypto';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { type Role, TokenRow } from '../database/entities';
import { takeTurn } from '../database/locks';
import { ApiSettings } from '../platform/settings';
import type { Principal } from './principal';

/** Tokens are long and random, so a fast hash is enough. */
export function hashToken(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}

@Injectable()
export class Tokens implements OnModuleInit {
  constructor(
    private readonly database: DataSource,
    private readonly settings: ApiSettings,
  ) {}

  /** The tokens in the settings replace those that earlier settings gave. */
  async onModuleInit(): Promise<void> {
    const { adminToken, workerToken } = this.settings;
    const rowFor = (token: string, role: Role) => {
      return { hash: hashToken(token), owner: role, role, isFromSettings: true };
    };
    const rows = [
      rowFor(adminToken, 'admin'),
      ...(workerToken ? [rowFor(workerToken, 'worker')] : []),
    ];
    await this.database.transaction(async (transaction) => {
      await takeTurn(transaction, 'tokens');
      await transaction.delete(TokenRow, { isFromSettings: true });
      await transaction.insert(TokenRow, rows);
    });
  }

  find(token: string): Promise<Principal | null> {
    return this.database.manager.findOneBy(TokenRow, { hash: hashToken(token) });
  }
}
