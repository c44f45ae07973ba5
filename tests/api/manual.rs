//! The manual's links, its map of the papers, and what the API's docs must say.

use std::fs;
use std::path::{Path, PathBuf};

pub(crate) fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The text, file and anchor of each link from `page` to another file of the project.
fn links(page: &Path) -> Vec<(String, PathBuf, Option<String>)> {
    let text = fs::read_to_string(page).unwrap();
    let prose: String = text.split("```").step_by(2).collect();
    let link = |(at, _)| {
        let (_, label) = prose[..at].rsplit_once('[')?;
        let (target, _) =
            prose[at + 2..].split_once(')').filter(|(url, _)| !url.contains("://"))?;
        let (file, anchor) = target.split_once('#').map_or((target, None), |(f, a)| (f, Some(a)));
        let file = if file.is_empty() { page.into() } else { page.parent()?.join(file) };
        Some((label.into(), file, anchor.map(Into::into)))
    };
    prose.match_indices("](").filter_map(link).collect()
}

fn anchor(heading: &str) -> String {
    let letters = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    letters.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let readme = root().join("README.md");
    let pages = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages: Vec<_> = pages.filter(|page| page.extension().unwrap() == "md").collect();
    for page in &pages {
        assert!(links(&readme).iter().any(|(_, file, _)| file == page), "{page:?} is not listed");
    }
    for page in pages.iter().chain([&readme]) {
        for (_, file, wanted) in links(page) {
            assert!(file.exists(), "{page:?} links to {file:?}");
            let Some(wanted) = wanted else { continue };
            let text = fs::read_to_string(&file).unwrap();
            let mut headings = text.lines().filter(|line| line.starts_with('#'));
            assert!(headings.any(|line| anchor(line) == wanted), "{page:?}: {file:?}#{wanted}");
        }
    }
}

#[test]
fn the_map_of_the_papers_names_code_and_tests_that_exist() {
    let links = links(&root().join("docs/papers.md"));
    let to_code = links.iter().filter(|(_, file, _)| file.extension().unwrap() == "rs");
    let named: Vec<_> = to_code.filter(|(label, ..)| label != "the model").collect();
    assert!(named.len() > 100);
    for (label, file, _) in named {
        let wanted = match label.strip_prefix('`') {
            Some(item) => format!(" {}", item.trim_end_matches('`')),
            None => format!("fn {}()", label.replace(' ', "_")),
        };
        assert!(fs::read_to_string(file).unwrap().contains(&wanted), "{file:?} lacks {wanted}");
    }
}

pub(crate) fn sources(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

#[test]
fn every_public_function_that_is_awaited_states_its_cancel_safety() {
    const FUTURES: [&str; 10] = [
        "impl Future",
        "Ask<",
        "Acquire<",
        "Sending",
        "Receiving",
        "Round<",
        "Join<",
        "JoinAll<",
        "Scoped<",
        "Timeout<",
    ];
    let crates = ["runtime", "serializer", "csp", "replay", "remote", "classics"];
    let mut awaited = 0;
    for file in crates.iter().flat_map(|name| sources(&root().join(name).join("src"))) {
        let text = fs::read_to_string(&file).unwrap();
        for (at, start) in text.match_indices("pub fn ").chain(text.match_indices("pub async fn "))
        {
            let (signature, _) = text[at..].split_once('{').unwrap();
            let gives = |future: &&str| signature.contains(&format!(") -> {future}"));
            let (_, docs) = text[..at].rsplit_once("\n\n").unwrap();
            if (start.contains("async") || FUTURES.iter().any(gives))
                && !docs.contains("doc(hidden)")
            {
                assert!(docs.contains("# Cancel safety"), "{file:?}: {signature}");
                awaited += 1;
            }
        }
    }
    assert!(awaited >= 60, "only {awaited} were found");
}

#[test]
fn no_code_in_the_manual_is_left_uncompiled() {
    let includers = [
        "src/lib.rs",
        "classics/src/lib.rs",
        "examples/cache_server/src/lib.rs",
        "examples/cluster/src/lib.rs",
        "examples/kv_service/src/lib.rs",
    ];
    let includers = includers.map(|file| fs::read_to_string(root().join(file)).unwrap()).concat();
    for page in
        sources(&root().join("docs")).iter().filter(|page| page.extension().unwrap() == "md")
    {
        let (text, name) = (fs::read_to_string(page).unwrap(), page.file_name().unwrap().display());
        assert!(!text.contains(",ignore"), "{name}");
        assert!(!text.contains("```rust") || includers.contains(&format!("docs/{name}")), "{name}");
    }
}
