import { lazy, Suspense } from 'react';
import { Link, Route, Switch, useLocation } from 'wouter';
import { Empty, Loading } from './parts/states';
import { useToken } from './server/session';
import { Fallback } from './shell/fallback';
import { Header } from './shell/header';
import { SignIn } from './shell/sign-in';
import { ComparePage } from './views/compare/page';
import { JobPage } from './views/job/page';
import { JobsPage } from './views/jobs/page';
import { WorkersPage } from './views/workers/page';

// The editor is large, and most visits do without it.
const NewJobPage = lazy(() => import('./views/new/page'));

export function App() {
  const [path] = useLocation();
  const token = useToken();
  if (token === null) {
    return <SignIn />;
  }
  return (
    <>
      <Header />
      <main key={token}>
        <Fallback path={path}>
          <Suspense fallback={<Loading />}>
            <Views />
          </Suspense>
        </Fallback>
      </main>
    </>
  );
}

function Views() {
  return (
    <Switch>
      <Route path="/" component={JobsPage} />
      <Route path="/jobs/:id/:tab?">
        {({ id, tab }) => <JobPage key={id} id={id} tab={tab} />}
      </Route>
      <Route path="/compare" component={ComparePage} />
      <Route path="/workers" component={WorkersPage} />
      <Route path="/new">
        <NewJobPage />
      </Route>
      <Empty title="There is no such page">
        <Link href="/">Go to the jobs</Link>
      </Empty>
    </Switch>
  );
}
