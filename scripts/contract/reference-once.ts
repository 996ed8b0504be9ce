import { groupBy } from 'es-toolkit';
import { codeList, table } from './markdown';

/** A section of the reference, as others link to it. */
export interface Place {
  label: string;
  link: string;
}

export interface Row {
  name: string;
  cells: string[];
}

/** Prints each thing where it first comes, and links to that from then on. */
export class PrintedOnce {
  private readonly homes = new Map<string, Place>();

  /** Gives the things that are new, and for the others a list of their names for each home. */
  split<Thing extends { name?: string }>(things: Thing[], place: Place) {
    const homeOf = (thing: Thing) => this.homes.get(JSON.stringify(thing));
    const fresh = things.filter((thing) => !homeOf(thing));
    const repeats = things.flatMap((thing) => {
      const home = homeOf(thing);
      return home ? { name: thing.name ?? '', home: `[${home.label}](${home.link})` } : [];
    });
    fresh.forEach((thing) => this.homes.set(JSON.stringify(thing), place));
    const mentions = Object.entries(groupBy(repeats, ({ home }) => home)).map(
      ([home, named]) => `${codeList(named.map(({ name }) => name))} as in ${home}`,
    );
    return { fresh, mentions };
  }

  table(head: string[], rows: Row[], place: Place): string[] {
    const { fresh, mentions } = this.split(rows, place);
    const cells = fresh.map((row) => row.cells);
    const lead = fresh.length > 0 ? 'It also takes' : 'It takes';
    return [
      ...(fresh.length > 0 ? [table(head, cells)] : []),
      ...(mentions.length > 0 ? [`${lead} ${mentions.join('; ')}.`] : []),
    ];
  }
}
