//! What is on the disk after the process has died. Each test runs itself again as that process.

use std::io::{self, BufRead, BufReader};
use std::path::Path;
use std::process::{self, Command, Stdio};
use std::time::Duration;
use std::{env, panic, thread};

use frontdesk::log::{Log, Loss, Spec};
use frontdesk::{Recorder, System, event};

use crate::kit::*;
use crate::support::puppet::{Act, Puppet};

const FOLDER: &str = "FRONTDESK_TEST_FOLDER";

/// This test, in a process of its own that records to `folder`.
fn again(folder: &Path) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]).env(FOLDER, folder);
    command
}

#[test]
fn with_the_hook_the_request_that_aborts_the_process_is_in_the_log() {
    if let Some(folder) = env::var_os(FOLDER) {
        panic::set_hook(Box::new(|_| process::abort()));
        let builder = Recorder::builder().flush_every(Duration::from_secs(3600)).flush_on_panic();
        let _recorder = builder.flight(folder, AMPLE).unwrap().install().unwrap();
        let system = System::new("doomed");
        let main =
            async { system.spawn("printer", Puppet).ask(Act::panic().write("poison")).await };
        return drop(two_workers().block_on(system.run(main)));
    }
    let folder = tempfile::tempdir().unwrap();
    assert!(!again(folder.path()).output().unwrap().status.success());
    let log = Log::open(&folder).unwrap();
    let last = log.events().last().unwrap();
    assert_eq!((last.name(), last.request().unwrap().label()), ("receive", Some("poison")));
}

#[test]
fn a_killed_process_has_written_an_idle_threads_events_and_lets_go_of_its_folder() {
    if let Some(folder) = env::var_os(FOLDER) {
        let recorder = Recorder::flight(folder, AMPLE).unwrap().install().unwrap();
        assert!(Recorder::builder().write_to(io::sink()).unwrap().install().is_err());
        paused().block_on(chatter(10));
        event!("last");
        while recorder.totals().written < 102 {
            thread::yield_now();
        }
        println!("\nwritten");
        return drop(io::stdin().read_line(&mut String::new()));
    }
    let folder = tempfile::tempdir().unwrap();
    let mut child =
        again(folder.path()).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    assert!(
        BufReader::new(child.stdout.take().unwrap()).lines().any(|line| line.unwrap() == "written")
    );
    assert_eq!(Recorder::flight(&folder, AMPLE).unwrap_err().kind(), io::ErrorKind::ResourceBusy);
    child.kill().unwrap();
    child.wait().unwrap();

    let log = Log::open(&folder).unwrap();
    assert!(
        matches!(log.losses(), [Loss::NoEnd { .. }]) && log.check(&Spec::AXIOMS).unwrap().holds()
    );
    assert_eq!(log.events().last().unwrap().name(), "user:last");
    drop(Recorder::flight(&folder, AMPLE).unwrap());
}
