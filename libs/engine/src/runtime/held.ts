import { leavesOf } from '../trees';
import { Resident, type Stored } from './resident';

type Move<State> = (state: State) => Promise<State>;

/** State that steps update in place. Going through a handle lets it stay on the device. */
export class Held<State> {
  constructor(
    private current: State,
    private readonly download: Move<State>,
  ) {}

  get isOnDevice(): boolean {
    return residentsOf(this.current).length > 0;
  }

  /** Also frees the device's copy, as a handle is often dropped next. A step uploads it again. */
  async read(): Promise<State> {
    if (this.isOnDevice) {
      await this.advance(this.download);
    }
    return this.current;
  }

  /** For the engine's own use. */
  async advance(step: Move<State>): Promise<void> {
    const previous = this.current;
    this.current = await step(previous);
    residentsOf(previous).forEach((resident) => resident.release());
  }
}

function residentsOf(state: unknown): Resident[] {
  return leavesOf<Stored>(state).filter((leaf) => leaf instanceof Resident);
}
