import { Between, type FindOperator } from 'typeorm';

/** The ids that start so form a range, which the primary key finds. */
export function idsStartingWith(prefix: string): FindOperator<string> {
  const digits = prefix.replaceAll('-', '');
  return Between(digits.padEnd(32, '0'), digits.padEnd(32, 'f'));
}
