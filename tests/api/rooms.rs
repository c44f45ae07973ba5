//! The runtime's folders import one way, in the order in which the architecture page lists them.

use std::fs;

use crate::manual::{root, sources};

/// The name that follows each `crate::` in the code of `text`.
fn imports(text: &str) -> Vec<&str> {
    let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
    let paths =
        code.flat_map(|line| line.match_indices("crate::").map(move |(at, _)| line.split_at(at)));
    let names = paths
        .filter(|(before, _)| !before.ends_with('$'))
        .map(|(_, path)| &path["crate::".len()..]);
    names.filter_map(|path| path.split([':', ';', ' ', '(']).next()).collect()
}

#[test]
fn each_room_of_the_runtime_uses_only_those_before_it() {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let rooms = page.lines().filter_map(|row| Some(row.strip_prefix("| `")?.split_once("/` |")?.0));
    let (rooms, source): (Vec<_>, _) = (rooms.collect(), root().join("runtime/src"));
    let (mut loose, mut backward) = (Vec::new(), Vec::new());
    for file in sources(&source) {
        let path = file.strip_prefix(&source).unwrap().to_str().unwrap().replace('\\', "/");
        let Some((room, _)) = path.split_once('/') else {
            loose.push(path);
            continue;
        };
        let place = rooms.iter().position(|&listed| listed == room).expect("each room is listed");
        for name in imports(&fs::read_to_string(&file).unwrap()) {
            let is_macro = name == "protocol" || name.contains("__");
            if !(rooms[..=place].contains(&name) || name == "System" || is_macro) {
                backward.push(format!("{path} uses {name}"));
            }
        }
    }
    backward.sort();
    assert_eq!(backward, ["system/mod.rs uses inspect", "system/mod.rs uses services"]);
    assert!(loose.len() <= 6, "{loose:?}");
}
