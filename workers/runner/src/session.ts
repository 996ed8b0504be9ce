import { mkdirSync } from 'node:fs';
import { createEnvironment, type Environment, type Implementation } from '@shiftwork/kit';
import {
  entry,
  type InputFiles,
  type Peer,
  type RunnerAssignment,
  type RunnerCalls,
  type SupervisorCalls,
} from '@shiftwork/protocol';
import { Parcels } from './parcels';

export type Supervisor = Peer<SupervisorCalls, RunnerCalls>;

/** What a runner has, whether it runs an attempt or is lent to one. */
export interface Session {
  assignment: RunnerAssignment;
  supervisor: Supervisor;
  implementation: Implementation;
  environment: Environment;
  parcels: Parcels;
  /** Whether the job has been asked to stop at its next checkpoint. */
  mustYield: () => boolean;
}

export function openSession(
  assignment: RunnerAssignment,
  supervisor: Supervisor,
  implementations: Implementation[],
  mustYield: () => boolean,
): Session {
  const { spec, scratchFolder } = assignment;
  const implementation = implementations.find(({ kind }) => kind.name === spec.kind);
  if (!implementation) {
    throw new Error(`This runner does not know the kind "${spec.kind}".`);
  }
  const environment = createEnvironment({
    spec,
    gpus: assignment.booking.gpus,
    files: inputFiles(assignment, supervisor),
    log: (text) => void supervisor.log.asEvent(text),
    warn: (message) => void supervisor.warn.asEvent(message),
  });
  const parcels = new Parcels(supervisor, scratchFolder);
  return { assignment, supervisor, implementation, environment, parcels, mustYield };
}

function inputFiles({ files, cacheFolder }: RunnerAssignment, supervisor: Supervisor): InputFiles {
  mkdirSync(cacheFolder, { recursive: true });
  return {
    cacheFolder,
    async open(source) {
      const content = entry(files, source);
      return { ...content, path: await supervisor.fetchContent(content) };
    },
  };
}
