import { leavesOf } from '../trees';
import { discard, Resident, type Stored } from './resident';

type Move<State> = (state: State) => Promise<State>;

/** State that steps update in place. Going through a handle lets it stay on the device. */
export class Held<State> {
  /** Whether code outside has the same tensors: those it started from, or those it has read. */
  private isShared = true;
  private lastMove: Promise<unknown> = Promise.resolve();

  constructor(
    private current: State,
    private readonly download: Move<State>,
  ) {}

  get isOnDevice(): boolean {
    return leavesOf<Stored>(this.current).some((leaf) => leaf instanceof Resident);
  }

  /** Also frees a GPU's copy, as a handle is often dropped next. A step uploads it again. */
  read(): Promise<State> {
    return this.inTurn(async () => {
      if (this.isOnDevice) {
        await this.move(this.download);
      }
      this.isShared = true;
      return this.current;
    });
  }

  /** For the engine's own use. */
  advance(step: Move<State>): Promise<void> {
    return this.inTurn(() => this.move(step));
  }

  private async move(step: Move<State>): Promise<void> {
    const previous = this.current;
    this.current = await step(previous);
    if (!this.isShared) {
      leavesOf<Stored>(previous).forEach(discard);
    }
    this.isShared = false;
  }

  /** One at a time, so that no move frees what another still needs. */
  private inTurn<Result>(action: () => Promise<Result>): Promise<Result> {
    const result = this.lastMove.then(action);
    this.lastMove = result.catch(() => {});
    return result;
  }
}
