// The Workflow screen: the palette, the diagram of actors and links, and the panels around it.
import {
  Background,
  Controls,
  MiniMap,
  ReactFlow,
  ReactFlowProvider,
  useReactFlow,
  useViewportStore,
  type Connection,
} from "@xyflow/react";
import { useEffect, useMemo, useRef, useState, type DragEvent } from "react";
import { Empty } from "../controls";
import type { ScreenProps } from "../place";
import { Problems } from "../Problems";
import { activityOf } from "../runs/progress";
import { RunControls, useResults } from "../runs/results";
import { edit, useView } from "../store";
import { all, type Tree } from "../tree";
import { Inspector } from "./Inspector";
import { COLUMN_WIDTH, arrange, placed } from "./layout";
import { CloseLoop, SecondSource, type Drawn } from "./Linking";
import { cycleThrough, dropEmptyLoops, removeLoop } from "./loops";
import { OFFER_TYPE, Palette } from "./Palette";
import { Responses } from "./Responses";
import { edgesOf, framed, nameOf, nodesOf, portOf, type LinkEdge, type Shape } from "./diagram";
import { ActivityContext, edgeTypes, nodeTypes } from "./shapes";
import { addActor, address, connect, move, pin, removeAll } from "./workflow";
import type { Offer, Point, View } from "./workflow";

const FIT = { maxZoom: 1, padding: { x: "28px", top: "64px", bottom: "28px" } } as const;
/** Where the pointer is within an actor that has just been dropped. */
const GRIP = { x: 100, y: 24 };
/** With more actors than this, the canvas has a map and a list to find them by. */
const FEW_ACTORS = 8;
/** Below this zoom the small print cannot be read, so the names are drawn larger. */
const FAR_ZOOM = 0.45;

export function Canvas(props: ScreenProps) {
  const { workflow } = props.place;
  const { data, refused } = useView<View>("canvas", { workflow });
  const view = useMemo(() => data && placed(data), [data]);
  if (!view) return <Problems problems={refused} />;
  if (view.documents[0].tree?.tag !== "workflow")
    return (
      <Empty title={`${workflow} cannot be read`}>
        <Problems problems={view.problems} asXml />
        <button onClick={() => props.go({ screen: "Files", file: workflow })}>Edit its text</button>
      </Empty>
    );
  return (
    <ReactFlowProvider>
      <Editor {...props} view={view} />
    </ReactFlowProvider>
  );
}

function Editor({ view, ...screen }: ScreenProps & { view: View }) {
  const { place, go } = screen;
  const flow = useReactFlow();
  const [nodes, setNodes] = useState<Shape[]>(() => nodesOf(view, []));
  const [edges, setEdges] = useState<LinkEdge[]>([]);
  const [drawn, setDrawn] = useState<Drawn & { source: string }>();
  const [startsWithActors] = useState(view.actors.length > 0);
  const results = useResults({ ...screen, place: { ...place, folder: undefined } });
  // A new actor may be out of sight unless it was dropped, so the view is then fitted again.
  const shapes = view.actors.length + all(view.documents[0].tree, "loop").length;
  const shapesInView = useRef(shapes);
  const [needsFitting, setNeedsFitting] = useState(false);
  useEffect(() => {
    setNodes((old) => nodesOf(view, old));
    setEdges((old) => edgesOf(view, old, (port) => go({ screen: "Mapping", port })));
    if (shapes > shapesInView.current) setNeedsFitting(true);
    shapesInView.current = shapes;
  }, [view]);
  useEffect(() => {
    if (!needsFitting || nodes.some((node) => node.type === "actor" && !node.measured)) return;
    flow.fitView(FIT);
    setNeedsFitting(false);
  }, [nodes, needsFitting]);
  const isFar = useViewportStore((state) => state.transform[2] < FAR_ZOOM);

  const editDiagram = (alter: (tree: Tree) => void) =>
    edit(place.workflow, (tree) => {
      pin(tree, view);
      alter(tree);
    });
  const add = (offer: Offer, at?: Point) => {
    const right = Math.max(-COLUMN_WIDTH, ...view.actors.map((actor) => actor.x)) + COLUMN_WIDTH;
    editDiagram((tree) => addActor(tree, offer, at ?? { x: right, y: 0 }));
  };
  const tidy = async () => {
    const positions = Object.entries(arrange(view));
    await editDiagram((tree) => positions.forEach(([name, at]) => move(tree, name, at)));
    shapesInView.current = 0;
  };
  /** Chooses the actor, loop or link that has this element, and brings it into view. */
  const show = (element: number) => {
    const node = nodes.find(({ data }) => data.element === element);
    const edge = edges.find(({ data }) => data!.link.id === element);
    setNodes(nodes.map((other) => ({ ...other, selected: other === node })));
    setEdges(edges.map((other) => ({ ...other, selected: other === edge })));
    const ids = edge ? [edge.source, edge.target] : [node?.id];
    if (node || edge) flow.fitView({ ...FIT, nodes: ids.map((id) => ({ id: id! })) });
  };
  const onDrop = (event: DragEvent) => {
    const offer = event.dataTransfer.getData(OFFER_TYPE);
    if (!offer) return;
    const pointer = flow.screenToFlowPosition({ x: event.clientX, y: event.clientY });
    shapesInView.current = shapes + 1;
    add(JSON.parse(offer), { x: pointer.x - GRIP.x, y: pointer.y - GRIP.y });
  };
  const linkInto = ({ actor, port }: Drawn) =>
    view.links.find((link) => link.target === actor && link.target_port === port);
  const onConnect = ({ source, sourceHandle, target, targetHandle }: Connection) => {
    const from = address(nameOf(source), portOf(sourceHandle));
    const link = { from, source: nameOf(source), actor: target, port: portOf(targetHandle) };
    const old = linkInto(link);
    if (old?.source === link.source && old.source_port === portOf(sourceHandle)) return;
    if (old?.source_port != null || cycleThrough(view, link.source, target).length) setDrawn(link);
    else editDiagram((tree) => connect(tree, view, from, target, link.port));
  };
  const onDelete = (deleted: { nodes: Shape[]; edges: LinkEdge[] }) =>
    editDiagram((tree) => {
      const named = (type: string) =>
        deleted.nodes.filter((node) => node.type === type).map((node) => nameOf(node.id));
      const links = deleted.edges.map((edge) => edge.data!.link);
      named("loop").forEach((name) => removeLoop(tree, name));
      removeAll(tree, named("actor"), links);
      dropEmptyLoops(tree);
    });

  const cycle = drawn ? cycleThrough(view, drawn.source, drawn.actor) : [];
  const question = drawn && { view, drawn, editDiagram, onClose: () => setDrawn(undefined) };
  const isLarge = view.actors.length > FEW_ACTORS;
  const chosen = nodes.find((node) => node.selected);
  const showsRun = results.running || results.experiment?.plan?.is_current;
  return (
    <main className="canvas">
      <Palette {...screen} onAdd={add} />
      <div
        className={isFar ? "board far" : "board"}
        aria-busy={needsFitting}
        onDrop={onDrop}
        onDragOver={(event) => event.preventDefault()}
      >
        <ActivityContext value={activityOf(showsRun ? results.progress : undefined)}>
          <ReactFlow
            nodes={framed(nodes)}
            edges={edges}
            nodeTypes={nodeTypes}
            edgeTypes={edgeTypes}
            onNodesChange={(changes) => setNodes((old) => changes.applyTo(old))}
            onEdgesChange={(changes) => setEdges((old) => changes.applyTo(old))}
            onNodeDragStop={(_, __, moved) =>
              editDiagram((tree) => moved.forEach((node) => move(tree, node.id, node.position)))
            }
            onNodeDoubleClick={(_, node) =>
              node.type === "actor" && go({ screen: "Actors", actor: node.id })
            }
            onConnect={onConnect}
            onDelete={onDelete}
            deleteKeyCode={["Backspace", "Delete"]}
            elevateNodesOnSelect={false}
            connectionRadius={32}
            fitView={startsWithActors}
            fitViewOptions={FIT}
            minZoom={0.1}
          >
            <Background gap={20} />
            <Controls showInteractive={false} fitViewOptions={FIT} />
            {isLarge && (
              <MiniMap
                pannable
                zoomable
                style={{ width: 140, height: 100 }}
                nodeClassName={(node) => node.type ?? ""}
              />
            )}
          </ReactFlow>
        </ActivityContext>
        {view.actors.length > 0 ? (
          <div className="bar tools">
            <RunControls results={results} place={place} hidesOutdated />
            <span className="spacer" />
            {isLarge && (
              <select aria-label="Find an actor" value="" onChange={(e) => show(+e.target.value)}>
                <option value="">Find an actor…</option>
                {view.actors
                  .toSorted((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }))
                  .map(({ id, name }) => (
                    <option key={id} value={id}>
                      {name}
                    </option>
                  ))}
              </select>
            )}
            <button onClick={tidy}>Tidy up</button>
          </div>
        ) : (
          <p className="invitation">
            Register a model, and drag it here from the left. Then link an output to an input.
          </p>
        )}
      </div>
      <Responses view={view} />
      <Inspector
        {...screen}
        {...{ view, editDiagram, show }}
        actor={view.actors.find(({ name }) => name === chosen?.id)}
        loop={chosen?.type === "loop" ? nameOf(chosen.id) : undefined}
        link={edges.find((edge) => edge.selected)?.data?.link}
        activity={activityOf(showsRun ? results.progress : undefined)}
      />
      {question &&
        (cycle.length ? (
          <CloseLoop {...question} cycle={cycle} />
        ) : (
          <SecondSource {...screen} {...question} old={linkInto(drawn)!} />
        ))}
    </main>
  );
}
