// The Workflow screen: the palette, the diagram of actors and links, and the panels around it.
import {
  Background,
  Controls,
  ReactFlow,
  ReactFlowProvider,
  useReactFlow,
  type Connection,
} from "@xyflow/react";
import { useEffect, useRef, useState, type DragEvent } from "react";
import { Empty, Problems } from "../controls";
import type { ScreenProps } from "../place";
import { edit, useView } from "../store";
import type { Tree } from "../tree";
import { Inspector } from "./Inspector";
import { OFFER_TYPE, Palette } from "./Palette";
import { Responses } from "./Responses";
import { edgeTypes, edgesOf, nodeTypes, nodesOf, portOf } from "./shapes";
import type { ActorNode, LinkEdge } from "./shapes";
import { COLUMN_WIDTH, addActor, address, connect, move, pin, removeAll } from "./workflow";
import type { Offer, Point, View } from "./workflow";

const FIT = { maxZoom: 1, padding: "28px" } as const;
/** Where the pointer is within an actor that has just been dropped. */
const GRIP = { x: 100, y: 24 };

export function Canvas(props: ScreenProps) {
  const { workflow } = props.place;
  const { data: view, refused } = useView<View>("canvas", { workflow });
  if (!view) return <Problems problems={refused} />;
  if (view.documents[0].tree?.tag !== "workflow")
    return (
      <Empty title={`${workflow} cannot be read`}>
        <Problems problems={view.problems} />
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
  const [nodes, setNodes] = useState<ActorNode[]>(() => nodesOf(view, []));
  const [edges, setEdges] = useState<LinkEdge[]>([]);
  const [startsWithActors] = useState(view.actors.length > 0);
  useEffect(() => {
    setNodes((old) => nodesOf(view, old));
    setEdges((old) => edgesOf(view, old, (port) => go({ screen: "Mapping", port })));
  }, [view]);

  // A new actor may be out of sight unless it was dropped, so the view is then fitted again.
  const actorsInView = useRef(nodes.length);
  useEffect(() => {
    if (nodes.length > actorsInView.current) flow.fitView(FIT);
    actorsInView.current = nodes.length;
  }, [nodes.length]);

  const editDiagram = (alter: (tree: Tree) => void) =>
    edit(place.workflow, (tree) => {
      pin(tree, view);
      alter(tree);
    });
  const add = (offer: Offer, at?: Point) => {
    const right = Math.max(-COLUMN_WIDTH, ...view.actors.map((actor) => actor.x)) + COLUMN_WIDTH;
    editDiagram((tree) => addActor(tree, offer, at ?? { x: right, y: 0 }));
  };
  const onDrop = (event: DragEvent) => {
    const offer = event.dataTransfer.getData(OFFER_TYPE);
    if (!offer) return;
    const pointer = flow.screenToFlowPosition({ x: event.clientX, y: event.clientY });
    actorsInView.current = view.actors.length + 1;
    add(JSON.parse(offer), { x: pointer.x - GRIP.x, y: pointer.y - GRIP.y });
  };
  const onConnect = ({ source, sourceHandle, target, targetHandle }: Connection) =>
    editDiagram((tree) =>
      connect(tree, view, address(source, portOf(sourceHandle)), target, portOf(targetHandle)),
    );

  return (
    <main className="canvas">
      <Palette {...screen} onAdd={add} />
      <div className="board" onDrop={onDrop} onDragOver={(event) => event.preventDefault()}>
        <ReactFlow
          nodes={nodes}
          edges={edges}
          nodeTypes={nodeTypes}
          edgeTypes={edgeTypes}
          onNodesChange={(changes) => setNodes((old) => changes.applyTo(old))}
          onEdgesChange={(changes) => setEdges((old) => changes.applyTo(old))}
          onNodeDragStop={(_, __, moved) =>
            editDiagram((tree) => moved.forEach((node) => move(tree, node.id, node.position)))
          }
          onConnect={onConnect}
          isValidConnection={(link) => link.source !== link.target}
          onDelete={(deleted) => {
            const actors = deleted.nodes.map((node) => node.id);
            const links = deleted.edges.map((edge) => edge.data!.link);
            editDiagram((tree) => removeAll(tree, actors, links));
          }}
          deleteKeyCode={["Backspace", "Delete"]}
          connectionRadius={32}
          fitView={startsWithActors}
          fitViewOptions={FIT}
          minZoom={0.2}
        >
          <Background gap={20} />
          <Controls showInteractive={false} fitViewOptions={FIT} />
        </ReactFlow>
        {!view.actors.length && (
          <p className="invitation">
            Drag an actor here from the left. Then link an output to an input.
          </p>
        )}
      </div>
      <Responses view={view} path={place.workflow} />
      <Inspector
        {...screen}
        view={view}
        actor={nodes.find((node) => node.selected)?.data.actor}
        link={edges.find((edge) => edge.selected)?.data?.link}
        editDiagram={editDiagram}
      />
    </main>
  );
}
