//! Workload files, as people save them and as they get them wrong.

use std::process::Command;

use tempfile::NamedTempFile;

use crate::command::{on_workload, refusal, report, stdout};

const CLEAN: &str = "id,at_ms,hold_ms,op\nw1,0,100,write\nré,10,50,read\nw2,20,30,write\n";

fn run<T>(bytes: &[u8], outcome: impl FnOnce(&mut Command) -> T) -> T {
    let file = NamedTempFile::with_suffix("-load.csv").unwrap();
    std::fs::write(&file, bytes).unwrap();
    outcome(&mut on_workload("readers_writers", file.path()))
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn a_file_as_people_save_it_reads_like_a_clean_one() {
    let marked = format!("\u{feff}{}", CLEAN.replace(',', "\t").replace('\n', "\r\n"));
    let texts = [
        CLEAN.to_owned(),
        marked.clone(),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', " ,\u{a0} "),
        CLEAN.replace(',', "   "),
        CLEAN.replace('\n', "\n\n,,,\n# a note\n  \n"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.trim_end().to_owned(),
        format!("Load test, id 7; \"draft\n\nsep=,\n{CLEAN}"),
        "ID;At ms;HOLD-MS;Op\nw1;0,0;1E+02;WRITE\nré;10.00;50;Read\nw2;020;30;write".to_owned(),
        CLEAN.replacen("op", "op,\"a note,\non two lines\"", 1),
        CLEAN.replacen("op", "op,\"never closed", 1),
        CLEAN.replacen("op", "op, note", 1).replace("read", "read, \"a, b\" "),
        CLEAN.replacen("op", "op, note", 1).replace("write", "write, \"five inch"),
        CLEAN.replacen("op", "op,note", 1).replace("read", "read,\"5\" disk") + "\n,,,,\"\n",
        "note,id,\"at\nms\",hold_ms,op\n\"a\nb\",w1,0,100,write\n \"1,\n2\",ré,10,50,read\n,w2,20,30,write".to_owned(),
        "op,note,hold_ms,at_ms,id\nwrite,\"a,\n\"\"b\",30,20,w2\nread,,50,10, \"ré\"\nwrite,5\",100,0,w1".to_owned(),
    ];
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        [b"R\xe9sum\xe9 in Latin-1\n", CLEAN.as_bytes()].concat(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let starts = run(&bytes, report).starts();
        assert_eq!(starts, "w1@0 ré@100 w2@150", "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn rows_with_the_same_time_enter_in_their_order() {
    let report = run(b"id,at_ms,hold_ms,op\nc,5,1,write\na,5,1,write\nb,5,1,write", report);
    assert_eq!(report.starts(), "c@5 a@6 b@7");
    assert_eq!(report.served[2].end_ms, 8);
}

#[test]
fn a_bad_row_is_named_with_its_file_line_and_value() {
    let rows: [(&[u8], &str); 12] = [
        (b"x,soon,1,read", r#"at_ms is "soon", but must be a whole number"#),
        (b"x,1,-5,read", r#"hold_ms is "-5""#),
        (b"x,1.000,5,read", r#"at_ms is "1.000""#),
        (
            b"x,1766000000000,5,read",
            r#"at_ms is "1766000000000", but must be a whole number from 0 to"#,
        ),
        (b"x,1,5,\x1b[2Jscan", r#"op is "\u{1b}[2Jscan", but must be `read` or `write`"#),
        (b"x,1,5", "op is empty"),
        (b",1,5,read", "id is empty"),
        (b"\xe9,1,5,read", "id is \"\u{fffd}\", but must be in UTF-8"),
        (b"x,1,5,5,read", r#""read" stands past the last column"#),
        (b"x,1,5,\"read\ny,1,5,read", "a quotation mark is never closed"),
        (b"Total,30,180,", r#"the row "Total" adds up the rows above it"#),
        (b"w2,1,5,read", r#"the id "w2" is already used on line 5"#),
    ];
    for (row, expected) in rows {
        let file = [b"Title\r\n", CLEAN.as_bytes(), b"\r\n\n", row].concat();
        let message = run(&file, refusal);
        assert!(message.contains(&format!("-load.csv: line 8: {expected}")), "{message}");
    }
}

#[test]
fn two_stray_quotation_marks_do_not_swallow_the_rows_between_them() {
    for (first, second) in [
        ("a,0,1,read,\"one", "c,2,1,read,\"two"),
        ("a,0,1,read,\"", "c,2,1,read,\""),
        ("a,0,1,read,\"one", "c,2,1,read,5\""),
        ("\"a, b\",0,1,read,\"one", "c,2,1,read\""),
        ("a,0,1,read, \"one", "c,2,1,read\n# 5\""),
        ("\"a,0,1,read", "\"c,2,1,read"),
        ("\"a,0,1,read", "c\",2,1,read"),
    ] {
        for between in ["", "b,1,1,read\n"] {
            let file = format!("id,at_ms,hold_ms,op,note\n{first}\n{between}{second}\nd,3,1,read");
            let message = run(file.as_bytes(), refusal);
            assert!(message.contains("line 2: a quotation mark is never closed"), "{message}");
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn empty_cells_take_no_memory() {
    let commas = ",".repeat(8 << 20);
    let in_64_mib = |command: &mut Command| {
        let mut limited = Command::new("sh");
        limited.args(["-c", r#"ulimit -d 65536 && exec "$@""#, "sh"]);
        limited.arg(command.get_program()).args(command.get_args());
        limited
    };
    let file = format!("{CLEAN}{commas}");
    let starts = run(file.as_bytes(), |command| report(&mut in_64_mib(command))).starts();
    assert_eq!(starts, "w1@0 ré@100 w2@150");
    let message = run(commas.as_bytes(), |command| refusal(&mut in_64_mib(command)));
    assert!(message.contains("expected a header"), "{message}");
}

#[test]
fn a_file_that_is_no_workload_is_refused() {
    let files: [(&[u8], &str); 4] = [
        (b"", "line 1: expected a header with the columns id, at_ms, hold_ms, op"),
        (b"Title\nid,at_ms,hold_ms\n", "line 2: the header has no column op"),
        (b"id,at_ms,hold_ms,op,OP\n", "line 1: the header has the column op twice"),
        (b"PK\x03\x04", "save it as CSV"),
    ];
    for (file, expected) in files {
        let message = run(file, refusal);
        assert!(message.contains(expected), "{message}");
    }

    let huge = NamedTempFile::new().unwrap();
    huge.as_file().set_len(65 << 20).unwrap();
    assert!(refusal(&mut on_workload("disk_head", huge.path())).contains("limit of 64 MiB"));
}

#[test]
fn an_id_stays_text_in_the_chart() {
    let chart =
        run(b"id,at_ms,hold_ms,op\n\x1b[2Jx,0,1,read", |command| stdout(command.output().unwrap()));
    assert!(chart.contains(r"\u{1b}[2Jx") && !chart.contains('\x1b'), "{chart}");
}
