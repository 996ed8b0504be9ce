import { at, groupBy, lookUp } from '@shiftwork/protocol';
import { addAmounts, dominantShare, noAmounts } from './amounts';
import type { Amounts, ClusterState, WaitingJob } from './state';

type Owned = Pick<WaitingJob, 'project' | 'owner'>;

interface Account {
  weight: number;
  held: Amounts;
  /** Its dominant share over its weight. The lowest is served first. */
  load: number;
}

interface ProjectAccount extends Account {
  owners: Map<string, Account>;
}

/** One owner's waiting jobs. */
interface Line {
  project: Account;
  owner: Account;
  jobs: { job: WaitingJob; age: number }[];
  next: number;
}

/** Weighted fair share between projects, and between the owners within each. */
export class FairShare {
  private readonly projects = new Map<string, ProjectAccount>();
  private charges = 0;

  constructor(
    private readonly policies: ClusterState['projects'],
    private readonly total: Amounts,
  ) {}

  charge(owned: Owned, amounts: Amounts): void {
    for (const account of Object.values(this.accountsOf(owned))) {
      addAmounts(account.held, amounts);
      account.load = dominantShare(account.held, this.total) / account.weight;
    }
    this.charges += 1;
  }

  /** Takes jobs oldest first, and gives them in the fair order. Charges in between change it. */
  *order(jobs: WaitingJob[]): Iterable<WaitingJob> {
    const lines = this.linesOf(jobs);
    while (lines.size > 0) {
      const line = neediestOf(lines);
      const { charges } = this;
      while (line.next < line.jobs.length && this.charges === charges) {
        yield at(line.jobs, line.next++).job;
      }
      if (line.next === line.jobs.length) {
        lines.delete(line);
      }
    }
  }

  private linesOf(jobs: WaitingJob[]): Set<Line> {
    const aged = jobs.map((job, index) => ({ job, age: -index }));
    const groups = groupBy(aged, ({ job }) => this.accountsOf(job).owner);
    const lines = [...groups.values()].map((own) => {
      return { ...this.accountsOf(at(own, 0).job), jobs: own, next: 0 };
    });
    return new Set(lines);
  }

  private accountsOf({ project: projectName, owner: ownerName }: Owned) {
    const policy = lookUp(this.policies, projectName);
    const project = this.projects.get(projectName) ?? {
      ...open(policy?.weight),
      owners: new Map<string, Account>(),
    };
    const owner =
      project.owners.get(ownerName) ?? open(lookUp(policy?.ownerWeights ?? {}, ownerName));
    this.projects.set(projectName, project);
    project.owners.set(ownerName, owner);
    return { project, owner };
  }
}

function open(weight = 1): Account {
  return { weight, held: noAmounts(), load: 0 };
}

function neediestOf(lines: Set<Line>): Line {
  return [...lines].reduce((best, line) => (compare(line, best) < 0 ? line : best));
}

function compare(first: Line, second: Line): number {
  return (
    first.project.load - second.project.load ||
    first.owner.load - second.owner.load ||
    at(second.jobs, second.next).age - at(first.jobs, first.next).age
  );
}
