//! The socket's file.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, symlink};
use std::os::unix::net::{UnixDatagram, UnixListener, UnixStream};

use frontdesk::System;
use frontdesk::testkit::Simulation;

#[test]
fn only_its_owner_can_open_it_and_it_goes_with_the_console() {
    let (folder, system) = (tempfile::tempdir().unwrap(), System::new("shop"));
    let socket = folder.path().join("console");
    let console = system.console(&socket).unwrap();
    assert_eq!(fs::metadata(&socket).unwrap().mode() & 0o777, 0o600);
    drop(console);
    assert!(!socket.exists());

    let console = system.console(&socket).unwrap();
    fs::remove_file(&socket).unwrap();
    fs::write(&socket, "another's").unwrap();
    drop(console);
    assert_eq!(fs::read_to_string(&socket).unwrap(), "another's");
}

#[test]
fn a_stale_socket_is_replaced_and_nothing_else_is() {
    let (folder, system) = (tempfile::tempdir().unwrap(), System::new("shop"));
    let at = |name| folder.path().join(name);
    drop(["stale", "linked"].map(|name| UnixListener::bind(at(name)).unwrap()));
    let _console = system.console(at("stale")).unwrap();
    let _datagrams = UnixDatagram::bind(at("datagrams")).unwrap();
    fs::write(at("file"), "").unwrap();
    fs::create_dir(at("folder")).unwrap();
    symlink(at("linked"), at("link")).unwrap();
    symlink(at("nowhere"), at("dangling")).unwrap();

    for (name, kind) in [
        ("stale", Some(ErrorKind::AddrInUse)),
        ("file", Some(ErrorKind::AlreadyExists)),
        ("folder", Some(ErrorKind::AlreadyExists)),
        ("link", Some(ErrorKind::AlreadyExists)),
        ("dangling", Some(ErrorKind::AlreadyExists)),
        ("datagrams", None),
    ] {
        let inode = || fs::symlink_metadata(at(name)).unwrap().ino();
        let (before, error) = (inode(), system.console(at(name)).unwrap_err());
        assert!(kind.is_none_or(|kind| error.kind() == kind), "{error}");
        assert!(error.to_string().contains(&format!("{name}: cannot open the console: ")));
        assert_eq!(inode(), before);
    }
    UnixStream::connect(at("stale")).unwrap();
    assert_eq!(system.console(at("no/folder")).unwrap_err().kind(), ErrorKind::NotFound);
    let long = system.console(folder.path().join("x".repeat(200))).unwrap_err();
    assert_eq!(long.kind(), ErrorKind::InvalidInput);
}

#[test]
fn a_simulation_opens_none() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("console");
    Simulation::new().explore(0..1, async |system| {
        let _console = system.console(&socket).unwrap();
        assert!(!socket.exists());
    });
}
