import {
  type CanActivate,
  type ExecutionContext,
  ForbiddenException,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { PERMISSION, type Permission, ROLES_WITH } from './needs';
import type { AuthenticatedRequest, Principal } from './principal';
import { Tokens } from './tokens';

@Injectable()
export class AccessGuard implements CanActivate {
  constructor(
    private readonly reflector: Reflector,
    private readonly tokens: Tokens,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const targets = [context.getHandler(), context.getClass()];
    const needed = this.reflector.getAllAndOverride<Permission | undefined>(PERMISSION, targets);
    if (needed === 'nothing') {
      return true;
    }
    const request = context.switchToHttp().getRequest<AuthenticatedRequest>();
    request.principal = await this.authenticate(request.headers.authorization);
    const roles = needed ? ROLES_WITH[needed] : [];
    if (!roles.includes(request.principal.role)) {
      throw new ForbiddenException(
        `This needs a token with one of the roles: ${roles.join(', ')}.`,
      );
    }
    return true;
  }

  private async authenticate(header = ''): Promise<Principal> {
    const token = /^Bearer +(\S+)$/i.exec(header)?.[1];
    if (!token) {
      throw new UnauthorizedException('Send a token, as "Authorization: Bearer TOKEN".');
    }
    const principal = await this.tokens.find(token);
    if (!principal) {
      throw new UnauthorizedException(
        'This server does not know the token. Check SHIFTWORK_TOKEN.',
      );
    }
    return principal;
  }
}
