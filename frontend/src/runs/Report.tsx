import { useEffect, useState } from "react";
import type { ScreenProps } from "../place";
import { Empty, Problems } from "../controls";
import { call, fileUrl, problemsOf, type Problem } from "../server";
import { OUTDATED, useResults } from "./Run";

export function Report(props: ScreenProps) {
  const { folder, now, running, isOutdated, chooser, refused } = useResults(props);
  const [written, setWritten] = useState<{ path?: string; refused?: Problem[] }>();
  const hasResults = !!now && now.state !== "new";
  // Drawing takes seconds, so it is done again only when the results have changed.
  const results = JSON.stringify([folder, running || [now?.state, now?.conditions, now?.study]]);
  useEffect(() => {
    let wanted = true;
    setWritten(undefined);
    if (hasResults)
      call<{ path: string }>("report", { folder }).then(
        (done) => wanted && setWritten(done),
        (error) => wanted && setWritten({ refused: problemsOf(error) }),
      );
    return () => void (wanted = false);
  }, [results, hasResults]);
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
      {written?.path ? (
        <iframe title="The report" sandbox="" src={fileUrl(written.path)} />
      ) : hasResults ? (
        !written && <Empty title="Drawing the report…" />
      ) : (
        now && (
          <Empty title="There are no results yet">
            <button className="primary" onClick={() => props.go({ screen: "Run" })}>
              Go to Run
            </button>
          </Empty>
        )
      )}
    </main>
  );
}
