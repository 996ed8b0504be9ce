import type { RunnerAssignment, SupervisorCalls } from '@shiftwork/protocol';
import type { Work } from '../leases/work';
import { ParcelPost } from './parcel-post';

/** All that a runner may do through its supervisor. */
export function supervisorCalls(work: Work): SupervisorCalls {
  const { api, assignment, files, reporter } = work;
  const post = new ParcelPost(work);
  return {
    fetchContent: (content) => files.fetchContent(content),
    fetchScratch: (blob) => files.fetchScratch(blob),
    fetchCheckpoint: () => files.fetchCheckpoint(assignment.checkpoint),
    discardParcel: (parcel) => post.discard(parcel),
    storeFile: (area, path) => files.storeFile(area, path),
    recordMetrics: (step, values) =>
      Object.entries(values).forEach(([key, value]) => reporter.recordPoint(key, step, value)),
    recordProgress: (progress) => reporter.update({ progress }),
    recordTasks: (tasks) => reporter.includeInNext({ tasks }),
    log: (text) => reporter.log('system', text),
    warn: (message) => reporter.warn(message),
    saveCheckpoint: (blob) => reporter.saveCheckpoint(blob),
    saveTask: (saved) => api.saveTask(saved),
    findSavedTask: (key) => api.findSavedTask(key),
    wantHelpers: (count) => api.wantHelpers(count),
    async dispatch(loan, given) {
      const orders = await Promise.all(given.map((order) => post.sendOrder(order)));
      await api.dispatch({ loan, orders });
    },
  };
}

export function runnerAssignment({ assignment, settings, files, folder }: Work): RunnerAssignment {
  const { job, attempt, spec, booking, finishedTasks } = assignment;
  return {
    job,
    attempt,
    spec,
    booking,
    finishedTasks,
    files: assignment.files,
    worker: settings.name,
    scratchFolder: folder,
    cacheFolder: files.cache.derivedFolder,
    checkpointSeconds: settings.checkpointSeconds,
  };
}
