import { HttpException } from '@nestjs/common';
import { RateLimiterMemory, type RateLimiterRes } from 'rate-limiter-flexible';

export class TooManyRequests extends HttpException {
  constructor(
    limit: number,
    readonly seconds: number,
  ) {
    super(`A token may make at most ${limit} requests a minute. Wait ${seconds} s.`, 429);
  }
}

/** Counts within one api process. */
export class RateLimit {
  private readonly limiter: RateLimiterMemory;

  constructor(private readonly perMinute: number) {
    this.limiter = new RateLimiterMemory({ points: perMinute, duration: 60 });
  }

  async count(key: string): Promise<void> {
    await this.limiter.consume(key).catch(({ msBeforeNext }: RateLimiterRes) => {
      throw new TooManyRequests(this.perMinute, Math.ceil(msBeforeNext / 1000));
    });
  }
}
