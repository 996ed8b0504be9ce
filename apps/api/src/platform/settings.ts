import type { Catalog } from '@shiftwork/protocol';
import type { Logger } from 'pino';

/** A class, so that it can be injected. */
export abstract class ApiSettings {
  abstract host: string;
  abstract port: number;
  abstract databaseUrl: string;
  abstract queueUrl: string;
  /** `s3://BUCKET/PREFIX`, or a folder. */
  abstract storage: string;
  /** Where uploads lie until they are hashed. */
  abstract stagingFolder: string;
  abstract adminToken: string;
  abstract workerToken?: string;
  /** A worker that is silent for this long loses its leases. */
  abstract leaseSeconds: number;
  abstract catalog: Catalog;
  /** The paths of the files that `builtin:` names. */
  abstract builtins: Record<string, string>;
  abstract logger: Logger;
}
