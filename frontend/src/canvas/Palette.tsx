// The list of actors that can be dragged onto the canvas.
import { useState } from "react";
import { Problems } from "../Problems";
import type { ScreenProps } from "../place";
import { useView } from "../store";
import { Wizard } from "./Wizard";
import type { Entry, Offer } from "./workflow";

/** The type of the data that a dragged actor carries. */
export const OFFER_TYPE = "application/x-splashflow-actor";

type View = {
  repository: string;
  entries: Entry[];
  files: {
    name: string;
    kind: string;
    description: string;
    sadl: string;
    file: string;
    version: string | null;
  }[];
};

export const offerOf = ({ name, version }: Entry): Offer => ({ name, ref: name, version });

export function Palette({
  place,
  project,
  onAdd,
}: ScreenProps & { onAdd: (offer: Offer) => void }) {
  const [words, setWords] = useState("");
  const [isWrapping, setWrapping] = useState(false);
  const query = { workflow: place.workflow, words };
  const { data, refused } = useView<View>("palette", query, { keepPrevious: true });

  const card = (offer: Offer, kind: string, detail: string, description: string) => (
    <li
      key={offer.ref ?? offer.sadl}
      draggable
      title={description}
      onDragStart={(event) => event.dataTransfer.setData(OFFER_TYPE, JSON.stringify(offer))}
    >
      <b>{offer.name}</b>
      <button className="plain" aria-label={`Add ${offer.name}`} onClick={() => onAdd(offer)}>
        +
      </button>
      <small>{[kind, detail].filter(Boolean).join(" · ")}</small>
      {description && <p>{description}</p>}
    </li>
  );
  return (
    <aside className="palette">
      <input
        type="search"
        aria-label="Search actors"
        placeholder="Search actors"
        value={words}
        onChange={(event) => setWords(event.target.value)}
      />
      <div className="offers">
        <Problems problems={refused} />
        {!!data?.files.length && <h3>In this project</h3>}
        <ul aria-label="In this project">
          {data?.files.map(({ name, sadl, kind, version, description }) =>
            card({ name, sadl }, kind, version ? "registered" : "", description),
          )}
        </ul>
        {!!data?.entries.length && <h3 title={data.repository}>Repository</h3>}
        <ul aria-label="Repository">
          {data?.entries.map((entry) =>
            card(offerOf(entry), entry.kind, `v${entry.version}`, entry.description),
          )}
        </ul>
        {data && !data.entries.length && !data.files.length && (
          <p className="soft">{words ? "Nothing matches." : "There are no actors yet."}</p>
        )}
      </div>
      <button onClick={() => setWrapping(true)}>Register a model or dataset</button>
      {isWrapping && (
        <Wizard
          workflow={place.workflow}
          files={project.other}
          onClose={() => setWrapping(false)}
        />
      )}
    </aside>
  );
}
