import { Component, type ReactNode } from 'react';
import { Failure } from '../parts/states';

interface Props {
  /** Going to another path tries again. */
  path: string;
  children: ReactNode;
}

/** Keeps a part that cannot be drawn from blanking the page. */
export class Fallback extends Component<Props, { error?: Error }> {
  override state: { error?: Error } = {};

  static getDerivedStateFromError(error: Error) {
    return { error };
  }

  override componentDidUpdate({ path }: Props): void {
    if (path !== this.props.path) {
      this.setState({ error: undefined });
    }
  }

  override render(): ReactNode {
    return this.state.error ? <Failure error={this.state.error} /> : this.props.children;
  }
}
