import type { RunnerAssignment, SupervisorCalls } from '@shiftwork/protocol';
import { moveToStore } from '../files/transfers';
import type { Work } from '../work';
import type { PayloadTransport } from './payload-transport';

/** What any runner may do through its supervisor. */
export function supervisorCalls(
  work: Work,
  transport: PayloadTransport,
): Omit<SupervisorCalls, 'wantHelpers' | 'dispatch'> {
  const { api, assignment, files, reporter, settings } = work;
  return {
    fetchContent: (content) => files.fetchContent(content),
    fetchScratch: (blob) => files.fetchScratch(blob),
    fetchCheckpoint: () => files.fetchCheckpoint(assignment.checkpoint),
    discardPayload: (payload) => transport.discard(payload),
    storeFile: (area, path) => files.storeFile(area, path),
    handOverFile: (area, path) =>
      settings.store ? moveToStore(api, area, path, settings.store) : files.storeFile(area, path),
    recordMetrics: (step, values) =>
      Object.entries(values).forEach(([key, value]) => reporter.recordPoint(key, step, value)),
    recordProgress: (progress) => reporter.update({ progress }),
    recordTasks: (tasks) => reporter.includeInNext({ tasks }),
    log: (text) => reporter.log('system', text),
    warn: (message) => reporter.warn(message),
    saveCheckpoint: (blob) => reporter.saveCheckpoint(blob),
    saveTask: (saved) => api.saveTask(saved),
    findSavedTask: (key) => api.findSavedTask(key),
  };
}

export function runnerAssignment({
  assignment,
  settings,
  files,
  folder,
  python,
}: Work): RunnerAssignment {
  const { job, isChild, attempt, spec, booking, finishedTasks } = assignment;
  return {
    job,
    isChild,
    attempt,
    spec,
    booking,
    finishedTasks,
    python,
    files: assignment.files,
    worker: settings.name,
    scratchFolder: folder,
    cacheFolder: files.cache.derivedFolder,
    cacheBytes: settings.cacheBytes,
    checkpointSeconds: settings.checkpointSeconds,
  };
}
