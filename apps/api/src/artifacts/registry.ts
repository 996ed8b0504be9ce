import type { Artifact, Content } from '@shiftwork/protocol';
import type { EntityManager } from 'typeorm';
import { ensureProject } from '../access/principal';
import { ArtifactRow } from '../database/entities';
import { takeTurn } from '../database/locks';

interface Registration {
  project: string;
  owner: string;
  name?: string;
  content: Content;
  jobId?: string;
}

/** Gives a project the right to some stored content. Under a name, new content is a new version. */
export async function registerArtifact(
  transaction: EntityManager,
  { name, jobId, ...given }: Registration,
): Promise<ArtifactRow> {
  const { project } = given;
  const { sha256, size, filename, isFolder } = given.content;
  await ensureProject(transaction, project);
  const latest = name === undefined ? null : await lockLatest(transaction, project, name);
  if (latest?.sha256 === sha256) {
    return latest;
  }
  const row = transaction.create(ArtifactRow, {
    ...given,
    sha256,
    content: { sha256, size, filename, isFolder },
    name: name ?? null,
    version: name === undefined ? null : (latest?.version ?? 0) + 1,
    jobId: jobId ?? null,
    createdAt: new Date(),
  });
  return transaction.save(row);
}

async function lockLatest(transaction: EntityManager, project: string, name: string) {
  await takeTurn(transaction, `artifact ${project}/${name}`);
  return transaction.findOne(ArtifactRow, { where: { project, name }, order: { version: 'DESC' } });
}

export function presentArtifact(row: ArtifactRow): Artifact {
  const { content, name, version, project, owner } = row;
  const ref = name === null ? `sha256:${content.sha256}` : `artifact:${name}@${version}`;
  return { ref, ...content, name, version, project, owner, createdAt: row.createdAt.toISOString() };
}
