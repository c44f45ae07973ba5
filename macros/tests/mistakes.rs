//! The likeliest mistakes, and what the compiler says of each. `TRYBUILD=overwrite` writes that down anew.

#[test]
fn each_error_points_at_the_mistake() {
    trybuild::TestCases::new().compile_fail("tests/mistakes/*.rs");
}

#[test]
fn every_method_of_an_address_is_a_name_that_is_refused() {
    let (source, mut count) = (include_str!("../src/method.rs"), 0);
    let runtime = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../runtime/src");
    let rooms =
        std::fs::read_dir(runtime).unwrap().filter_map(|room| room.unwrap().path().read_dir().ok());
    for text in
        rooms.flatten().filter_map(|file| std::fs::read_to_string(file.unwrap().path()).ok())
    {
        for block in
            text.split("> Address<P> {\n").skip(1).filter_map(|rest| rest.split("\n}\n").next())
        {
            let functions =
                block.lines().filter_map(|line| line.strip_prefix("    pub ")?.split_once("fn "));
            for name in functions.filter_map(|(_, rest)| rest.split(['(', '<']).next()) {
                assert!(source.contains(&format!("\"{name}\",")), "{name}");
                count += 1;
            }
        }
    }
    assert!(count >= 19, "only {count} were found");
}
