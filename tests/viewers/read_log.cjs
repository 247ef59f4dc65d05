// Opens a log as Lichtblick and Foxglove do, with @mcap/core's indexed reader, and prints as JSON
// each topic's message count and whatever those viewers would reject.
//
// Their schema parser is not on npm. `rejections` has its rules, in their strictest version
// (packages/mcap-support/src/parseJsonSchema.ts in Lichtblick's source).
const { readFileSync } = require("node:fs");
const wellKnown = require("@foxglove/schemas/jsonschema");
const { McapIndexedReader } = require("@mcap/core");
const { loadDecompressHandlers } = require("@mcap/support");

const SCALARS = ["boolean", "integer", "number", "string"];

function* rejections(schema, path) {
  if (schema.type !== "object" || !schema.properties) {
    yield `${path} is not an object with properties`;
    return;
  }
  for (const [name, field] of Object.entries(schema.properties)) {
    const element = field.type === "array" ? (field.items ?? {}) : field;
    if (field.oneOf || element.contentEncoding) {
      yield `${path}.${name} is not plain`;
    } else if (element.type === "object") {
      yield* rejections(element, `${path}.${name}`);
    } else if (!SCALARS.includes(element.type)) {
      yield `${path}.${name} has the unsupported type ${JSON.stringify(element.type)}`;
    }
  }
}

// A 3D panel goes by the schema's name, so each field must be one of Foxglove's type of that name.
function* mismatches(ours, theirs, path) {
  if (ours.type !== (theirs?.oneOf ? "integer" : theirs?.type)) {
    yield `${path} is not in Foxglove's schema as ${ours.type}`;
  } else if (ours.items) {
    yield* mismatches(ours.items, theirs.items, path);
  } else {
    for (const [name, field] of Object.entries(ours.properties ?? {})) {
      yield* mismatches(field, theirs.properties[name], `${path}.${name}`);
    }
  }
}

async function main(file) {
  const bytes = readFileSync(file);
  const readable = {
    size: async () => BigInt(bytes.length),
    read: async (offset, size) => bytes.subarray(Number(offset), Number(offset + size)),
  };
  const decompressHandlers = await loadDecompressHandlers();
  const reader = await McapIndexedReader.Initialize({ readable, decompressHandlers });
  const parse = (data) => JSON.parse(new TextDecoder().decode(data));

  const problems = [];
  for (const channel of reader.channelsById.values()) {
    const { name, encoding, data } = reader.schemasById.get(channel.schemaId);
    if (channel.messageEncoding !== "json" || encoding !== "jsonschema") {
      problems.push(`${channel.topic} is not JSON with a JSON Schema`);
    }
    problems.push(...rejections(parse(data), name));
    if (name.startsWith("foxglove.")) {
      problems.push(...mismatches(parse(data), wellKnown[name.split(".")[1]], name));
    }
  }

  const counts = {};
  for await (const message of reader.readMessages({ validateCrcs: true })) {
    const { topic } = reader.channelsById.get(message.channelId);
    parse(message.data);
    counts[topic] = (counts[topic] ?? 0) + 1;
  }
  console.log(JSON.stringify({ counts, problems }));
}

main(process.argv[2]);
