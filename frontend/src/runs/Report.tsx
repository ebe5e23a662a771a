// The Report screen, which has the server write the HTML report and then shows it.
import { useEffect, useState } from "react";
import { Empty } from "../controls";
import { Problems } from "../Problems";
import type { ScreenProps } from "../place";
import { call, fileUrl, problemsOf, type Problem } from "../server";
import { OUTDATED, useResults } from "./results";

export function Report(props: ScreenProps) {
  const { folder, progress, running, isOutdated, chooser, refused } = useResults(props);
  const [written, setWritten] = useState<{ path?: string; refused?: Problem[] }>();
  const hasResults = !!progress && progress.state !== "new";
  // Drawing takes seconds, so it is done again only when the results have changed.
  const outcome = running ? "running" : [progress?.state, progress?.conditions, progress?.study];
  const resultsKey = JSON.stringify([folder, outcome]);
  useEffect(() => {
    let wanted = true;
    setWritten(undefined);
    if (hasResults)
      call<{ path: string }>("report", { folder }).then(
        (report) => {
          if (wanted) setWritten(report);
        },
        (error) => {
          if (wanted) setWritten({ refused: problemsOf(error) });
        },
      );
    return () => {
      wanted = false;
    };
  }, [resultsKey, hasResults]);
  return (
    <main className="page report">
      <div className="bar">
        {chooser}
        <span className="spacer" />
        {written?.path && (
          <a href={fileUrl(written.path, { download: "" })}>Download it as one file</a>
        )}
      </div>
      <Problems problems={refused ?? written?.refused ?? (isOutdated ? [OUTDATED] : [])} />
      {written?.path && <iframe title="The report" sandbox="" src={fileUrl(written.path)} />}
      {hasResults && !written && <Empty title="Drawing the report…" />}
      {progress && !hasResults && !written?.path && (
        <Empty title="There are no results yet">
          <button className="primary" onClick={() => props.go({ screen: "Run" })}>
            Go to Run
          </button>
        </Empty>
      )}
    </main>
  );
}
