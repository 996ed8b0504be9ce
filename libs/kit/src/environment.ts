import { Device } from '@shiftwork/engine';
import type { Gpu, InputFiles, Kind, Spec } from '@shiftwork/protocol';
import { Random, type RandomKey } from '@shiftwork/random';
import type { z } from 'zod';

/** What a runner offers to any code of a job, whichever machine it is on. */
export interface Surroundings {
  readonly seed: number;
  readonly device: Device;
  readonly files: InputFiles;
  /** The stream of the job's seed and these keys, such as a purpose, a round and a client. */
  random(...keys: RandomKey[]): Random;
  readonly log: (text: string) => void;
  /** Shown with the job's result. A repeated message is shown once. */
  readonly warn: (message: string) => void;
}

/** The surroundings, with the spec of a job of one kind. */
export interface Environment<OwnKind extends Kind = Kind> extends Surroundings {
  readonly inputs: z.output<OwnKind['inputs']>;
  readonly params: z.output<OwnKind['params']>;
  /** Calls `load` at most once in each runner, so that a job and its tasks share what it gives. */
  once<Loaded>(load: (environment: Environment<OwnKind>) => Promise<Loaded>): Promise<Loaded>;
}

export interface EnvironmentOptions extends Pick<Surroundings, 'files' | 'log' | 'warn'> {
  spec: Spec;
  /** The GPUs that are booked for the job. */
  gpus?: Gpu[];
  device?: Device;
}

function openDevice({ spec, gpus = [], warn }: EnvironmentOptions): Device {
  if (gpus.length > 1) {
    const cure = 'Ask for one: its tasks spread over idle GPUs by themselves.';
    warn(`The job holds ${gpus.length} GPUs, but computes on one. ${cure}`);
  }
  return new Device({ threads: spec.resources.threads, gpu: gpus[0] });
}

export function createEnvironment(options: EnvironmentOptions): Environment {
  const { spec, files, log, warn, device = openDevice(options) } = options;
  const loaded = new Map<unknown, Promise<unknown>>();
  const environment: Environment = {
    files,
    log,
    warn,
    device,
    seed: spec.seed,
    inputs: spec.inputs,
    params: spec.params,
    random: (...keys) => Random.keyed(spec.seed, ...keys),
    once<Loaded>(load: (environment: Environment) => Promise<Loaded>) {
      const loading = loaded.get(load) ?? load(environment);
      loaded.set(load, loading);
      return loading as Promise<Loaded>;
    },
  };
  return environment;
}
