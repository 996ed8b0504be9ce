import { createProgram } from '@shiftwork/cli';
import { Client } from '@shiftwork/client';
import { describeCommands } from './commands';
import type { Contract } from './contract';
import { describeExports } from './exports';
import { manifest } from './files';
import { describeKinds } from './kinds';
import { referencePages } from './reference';

/** The contract and the reference of this checkout, whose build runs as `server`. */
export async function describeProduct(server: { url: string; token: string }) {
  const reply = await fetch(`${server.url}/openapi.json`);
  const openapi = (await reply.json()) as Contract['openapi'];
  // The server's own version has a hash that changes with every line of source.
  openapi.info.version = manifest.version;
  const { items: kinds } = await new Client(server).kinds();
  const program = createProgram();
  const contract: Contract = {
    openapi,
    kinds: describeKinds(kinds),
    cli: describeCommands(program),
    exports: describeExports(),
  };
  return { contract, pages: referencePages(kinds, program, openapi.paths) };
}
