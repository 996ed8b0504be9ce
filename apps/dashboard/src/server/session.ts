import { Client, hasStatus } from '@shiftwork/client/browser';
import { QueryCache, QueryClient } from '@tanstack/react-query';
import { useSyncExternalStore } from 'react';

const TOKEN = 'shiftwork.token';

let wasRefused = false;

export const cache = new QueryClient({
  // The client has its own retries, and a server on loopback answers while the machine is offline.
  defaultOptions: {
    queries: { retry: false, networkMode: 'always' },
    mutations: { networkMode: 'always' },
  },
  queryCache: new QueryCache({
    onError(error) {
      if (hasStatus(error, 401)) {
        wasRefused = true;
        setToken(null);
      }
    },
  }),
});

export function client(): Client {
  return new Client({ url: location.origin, token: readToken() ?? '', retrySeconds: 2 });
}

export function signIn(token: string): void {
  wasRefused = false;
  setToken(token);
}

export function signOut(): void {
  setToken(null);
}

export function wasTokenRefused(): boolean {
  return wasRefused;
}

export function useToken(): string | null {
  return useSyncExternalStore(subscribe, readToken);
}

/** A link carries its token in the fragment, which no server or proxy is sent. */
export function watchSignInLinks(): void {
  const follow = () => {
    const token = new URLSearchParams(location.hash.slice(1)).get('token');
    if (token) {
      history.replaceState(null, '', location.pathname + location.search);
      signIn(token);
    }
  };
  follow();
  addEventListener('hashchange', follow);
}

function readToken(): string | null {
  return localStorage.getItem(TOKEN);
}

function setToken(token: string | null): void {
  if (token === readToken()) {
    return;
  }
  if (token === null) {
    localStorage.removeItem(TOKEN);
  } else {
    localStorage.setItem(TOKEN, token);
  }
  cache.clear();
  // The browser tells only the other tabs.
  dispatchEvent(new StorageEvent('storage'));
}

function subscribe(listener: () => void): () => void {
  addEventListener('storage', listener);
  return () => removeEventListener('storage', listener);
}
