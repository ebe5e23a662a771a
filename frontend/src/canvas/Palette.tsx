import { useState } from "react";
import type { ScreenProps } from "../place";
import { Problems } from "../controls";
import { useView } from "../store";
import { Wizard } from "./Wizard";
import type { Entry, Offer } from "./workflow";

export const OFFER = "application/x-splashflow-actor";

type Shelf = {
  repository: string;
  entries: Entry[];
  files: { name: string; kind: string; description: string; sadl: string; file: string }[];
};

export const offerOf = ({ name, version }: Entry): Offer => ({ name, ref: name, version });

export function Palette({ place, project, onAdd }: ScreenProps & { onAdd: (one: Offer) => void }) {
  const [words, setWords] = useState("");
  const [isWrapping, setWrapping] = useState(false);
  const query = { workflow: place.workflow, words };
  const { data, refused } = useView<Shelf>("palette", query, { keeps: true });

  const card = (offer: Offer, kind: string, detail: string, description: string) => (
    <li
      key={offer.ref ?? offer.sadl}
      draggable
      title={description}
      onDragStart={(event) => event.dataTransfer.setData(OFFER, JSON.stringify(offer))}
    >
      <b>{offer.name}</b>
      <button className="plain" aria-label={`Add ${offer.name}`} onClick={() => onAdd(offer)}>
        +
      </button>
      <small>{[kind, detail].filter(Boolean).join(" · ")}</small>
      <p>{description}</p>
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
      <div className="shelves">
        <Problems problems={refused} />
        <h3 title={data?.repository}>Repository</h3>
        <ul aria-label="Repository">
          {data?.entries.map((e) => card(offerOf(e), e.kind, `v${e.version}`, e.description))}
        </ul>
        {data && !data.entries.length && (
          <p className="soft">{words ? "Nothing matches." : "Nothing is registered yet."}</p>
        )}
        {!!data?.files.length && <h3>Files in this project</h3>}
        <ul aria-label="Files in this project">
          {data?.files.map((one) =>
            card({ name: one.name, sadl: one.sadl }, one.kind, "", one.description || one.file),
          )}
        </ul>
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
