import type { IncomingMessage } from 'node:http';
import { Injectable, NotFoundException } from '@nestjs/common';
import { ARCHIVE_EXTENSION, looksLikeArchive } from '@shiftwork/files';
import {
  type Artifact,
  type Content,
  InputError,
  isServerSource,
  parseReference,
  type UploadQuery,
} from '@shiftwork/protocol';
import { DataSource, type EntityManager } from 'typeorm';
import { type Principal, projectFor, requireOwner } from '../access/principal';
import { ArtifactRow } from '../database/entities';
import { onlyOnce } from '../http/idempotency';
import { Blobs, refuseOversize, type StagedFile } from './blobs';
import { storeFolder } from './folders';
import { References } from './references';
import { presentArtifact, registerArtifact } from './registry';

@Injectable()
export class Uploads {
  constructor(
    private readonly database: DataSource,
    private readonly blobs: Blobs,
    private readonly references: References,
  ) {}

  async receive(
    caller: Principal,
    query: UploadQuery,
    body: IncomingMessage,
    key?: string,
  ): Promise<Artifact> {
    const project = projectFor(caller, query.project);
    const { from, name, filename } = query;
    const uploaded = from === undefined ? await this.storeBody(body, query) : undefined;
    const { owner } = caller;
    const claim = { project, owner, key, request: { from, name, sha256: uploaded?.sha256 } };
    return this.database.transaction((transaction) =>
      onlyOnce(transaction, claim, async () => {
        const content =
          uploaded ?? (await this.takeOver(transaction, project, from ?? '', filename));
        return presentArtifact(
          await registerArtifact(transaction, { project, owner, name, content }),
        );
      }),
    );
  }

  /** Takes a name away. The content goes at the next collection, unless a job refers to it. */
  async remove(caller: Principal, source: string, named?: string): Promise<void> {
    const reference = parseReference(isServerSource(source) ? source : `artifact:${source}`);
    if (reference?.scheme !== 'artifact') {
      throw new InputError(
        'Only a name can be deleted. Write artifact:NAME or artifact:NAME@VERSION.',
      );
    }
    const { name, version } = reference;
    const where = { project: projectFor(caller, named), name, ...(version && { version }) };
    const rows = await this.database.manager.findBy(ArtifactRow, where);
    if (rows.length === 0) {
      throw new NotFoundException(`The project "${where.project}" has no ${source}.`);
    }
    rows.forEach(({ owner }) => requireOwner(caller, owner, 'artifact'));
    await this.database.manager.update(
      ArtifactRow,
      rows.map(({ id }) => id),
      { name: null, version: null },
    );
  }

  private async takeOver(
    transaction: EntityManager,
    project: string,
    source: string,
    filename?: string,
  ) {
    const { content } = await this.references.resolve(transaction, project, source);
    if (!(await this.blobs.vouchFor(content, transaction))) {
      throw new NotFoundException(`The store has lost ${source}. Upload it again.`);
    }
    return { ...content, filename: filename ?? content.filename };
  }

  private storeBody(body: IncomingMessage, query: UploadQuery): Promise<Content> {
    if (body.headers['content-type']?.startsWith('multipart/form-data')) {
      throw new InputError('Send the raw bytes, not a form. With curl: --data-binary @FILE.');
    }
    refuseOversize(Number(body.headers['content-length'] ?? 0));
    return this.blobs.stage(body, (file) => this.store(file, query));
  }

  private async store(file: StagedFile, { filename, name }: UploadQuery): Promise<Content> {
    const isFolder = filename
      ? ARCHIVE_EXTENSION.test(filename)
      : await looksLikeArchive(file.path);
    const blob = isFolder ? await storeFolder(this.blobs, file.path) : await this.blobs.keep(file);
    const shown = filename?.replace(ARCHIVE_EXTENSION, '') || (name ?? 'upload');
    return { ...blob, filename: shown, isFolder };
  }
}
