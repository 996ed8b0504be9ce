import type { IncomingMessage } from 'node:http';
import { Injectable } from '@nestjs/common';
import { type Artifact, type Content, InputError, type UploadQuery } from '@shiftwork/protocol';
import { DataSource } from 'typeorm';
import { type Principal, projectFor } from '../access/principal';
import { ARCHIVE_EXTENSION, looksLikeArchive } from './archives';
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

  async receive(caller: Principal, query: UploadQuery, body: IncomingMessage): Promise<Artifact> {
    const project = projectFor(caller, query.project);
    const content =
      query.from === undefined
        ? await this.storeBody(body, query)
        : await this.takeOver(project, query.from, query.filename);
    const registration = { project, owner: caller.owner, name: query.name, content };
    const row = await this.database.transaction((transaction) =>
      registerArtifact(transaction, registration),
    );
    return presentArtifact(row);
  }

  private async takeOver(project: string, source: string, filename?: string): Promise<Content> {
    const { content } = await this.references.resolve(this.database.manager, project, source);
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
