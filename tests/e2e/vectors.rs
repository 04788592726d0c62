//! Packets that other people's software wrote or checked, from the folder in `TALKAROUND_VECTORS`.

use serde_json::Value;
use talkaround::wire::{floor, monp};

use crate::support::run;

fn vectors(file: &str, part: &str) -> Vec<Value> {
    let folder = std::env::var("TALKAROUND_VECTORS").expect("TALKAROUND_VECTORS names the folder of vectors");
    let all: Value = serde_json::from_slice(&std::fs::read(format!("{folder}/{file}")).unwrap()).unwrap();
    all[part].as_array().filter(|vectors| !vectors.is_empty()).unwrap().clone()
}

/// What `decode --json` makes of it must have the vector's values under these names.
fn assert_decodes(option: &str, hex: &str, messages: &[Value], names: &[&str]) {
    let decoded: Vec<Value> =
        run(&["decode", option, hex, "--json"]).out.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let parts = |messages: &[Value]| {
        messages.iter().flat_map(|message| names.iter().map(|&name| message[name].clone())).collect::<Vec<_>>()
    };
    assert_eq!(parts(&decoded), parts(messages));
}

#[test]
#[ignore = "needs TALKAROUND_VECTORS"]
fn monp() {
    for vector in vectors("monp.json", "vectors") {
        let hex = vector[if vector["hex_is_published_layout"] == true { "hex" } else { "derived_published_hex" }]
            .as_str()
            .unwrap();
        assert_decodes("--monp", hex, std::slice::from_ref(&vector), &["message", "type", "fields"]);
        // A message holds nothing but the fields just compared, so this encodes those fields.
        assert_eq!(hex::encode(monp::Message::decode(&hex::decode(hex).unwrap()).unwrap().encode()), hex);
    }
}

#[test]
#[ignore = "needs TALKAROUND_VECTORS"]
fn floor() {
    let names = ["message", "subtype", "ssrc", "fields"];
    for vector in vectors("floor.json", "vectors") {
        let hex = vector["hex"].as_str().unwrap();
        assert_decodes("--floor", hex, std::slice::from_ref(&vector), &names);
        if vector["use"] == "encode_and_decode" {
            assert_eq!(
                hex::encode(floor::Message::decode(&hex::decode(hex).unwrap()).remove(0).unwrap().encode()),
                hex
            );
        }
    }
    for vector in vectors("floor.json", "multi_message") {
        assert_decodes("--floor", vector["hex"].as_str().unwrap(), vector["messages"].as_array().unwrap(), &names);
    }
    for vector in vectors("floor.json", "must_ignore") {
        let finished = run(&["decode", "--floor", vector["hex"].as_str().unwrap()]);
        assert_eq!((finished.code, finished.out.as_str()), (1, ""), "{}", vector["name"]);
    }
}

#[test]
#[ignore = "needs TALKAROUND_VECTORS"]
fn on_network_floor_and_session_control() {
    for vector in ["floor", "mcpc"].iter().flat_map(|name| vectors(&format!("on-network/{name}.json"), "vectors")) {
        let decoded = run(&["decode", "--control", vector["hex"].as_str().unwrap(), "--json"]).out;
        assert_eq!(essentials(&serde_json::from_str(&decoded).unwrap()), essentials(&vector), "{}", vector["name"]);
    }
}

/// The ID of a field that we keep only as octets.
const LOCATION: u8 = 19;

/// These vectors give a reject cause as a bare number.
fn value_of(field: &Value) -> &Value {
    field["value"].get("cause").unwrap_or(&field["value"])
}

/// They also have shorter names for some fields than ours, so fields are compared by ID.
fn essentials(message: &Value) -> Vec<&Value> {
    let is_read = |field: &&Value| field["id"] != LOCATION;
    let fields =
        message["fields"].as_array().unwrap().iter().filter(is_read).flat_map(|field| [&field["id"], value_of(field)]);
    ["message", "subtype", "ssrc"].iter().map(|name| &message[name]).chain(fields).collect()
}
