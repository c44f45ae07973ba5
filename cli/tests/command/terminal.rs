//! `top` in a pseudo-terminal, whose output an emulator reads.

use std::io::{Read, Write};
use std::num::NonZeroU16;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};
use vt100::{Color, Parser, Screen};

use crate::console::{Service, empty};
use crate::fixture::Folder;

/// It notes the terminal's modes before and after, and the command's process.
const SCRIPT: &str = r#"
    stty -g >before; sh -c 'echo $$ >pid; exec "$F" top socket'; status=$?
    stty -g | cmp - before && echo "restored after $status"; read line"#;

struct Top<'a> {
    folder: &'a Folder,
    shell: Box<dyn Child + Send + Sync>,
    terminal: Box<dyn MasterPty + Send>,
    keyboard: Box<dyn Write + Send>,
    output: Receiver<Vec<u8>>,
    emulator: Parser,
}

impl<'a> Top<'a> {
    fn start(folder: &'a Folder, no_color: &str) -> Top<'a> {
        let pair = native_pty_system()
            .openpty(PtySize { rows: 24, cols: 80, ..PtySize::default() })
            .unwrap();
        let mut command = CommandBuilder::from_argv(["sh", "-c", SCRIPT].map(Into::into).into());
        command.cwd(folder.0.path());
        command.env("F", env!("CARGO_BIN_EXE_frontdesk"));
        command.env("NO_COLOR", no_color);
        let (shell, terminal) = (pair.slave.spawn_command(command).unwrap(), pair.master);
        let ((tell, output), mut screen) = (mpsc::channel(), terminal.try_clone_reader().unwrap());
        thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = screen.read(&mut bytes) {
                let _ = tell.send(bytes[..count].to_vec());
            }
        });
        let (keyboard, emulator) =
            (terminal.take_writer().unwrap(), Parser::new(cells(24), cells(80), 0));
        Top { folder, shell, terminal, keyboard, output, emulator }
    }

    fn comes_to(&mut self, patience: Duration, holds: impl Fn(&Screen) -> bool) -> bool {
        let end = Instant::now() + patience;
        while !holds(self.emulator.screen()) {
            match self.output.recv_timeout(end.saturating_duration_since(Instant::now())) {
                Ok(bytes) => self.emulator.process(&bytes),
                Err(_) => return false,
            }
        }
        true
    }

    #[track_caller]
    fn until(&mut self, holds: impl Fn(&Screen) -> bool) -> &mut Self {
        assert!(
            self.comes_to(Duration::from_secs(60), holds),
            "{}",
            self.emulator.screen().contents()
        );
        self
    }

    #[track_caller]
    fn shows(&mut self, text: &str) -> &mut Self {
        self.until(|screen| screen.contents().contains(text))
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    fn signal(&mut self, name: &str) -> &mut Self {
        assert_eq!(self.folder.shell(&format!("kill -{name} $(cat pid)")).status, 0);
        self
    }

    fn has_colour(&self) -> bool {
        let cells = (0..24).flat_map(|row| {
            (0..80).filter_map(move |column| self.emulator.screen().cell(row, column))
        });
        cells
            .into_iter()
            .any(|cell| (cell.fgcolor(), cell.bgcolor()) != (Color::Default, Color::Default))
    }
}

impl Drop for Top<'_> {
    fn drop(&mut self) {
        let _ = (self.shell.kill(), self.shell.wait());
    }
}

fn cells(count: u16) -> NonZeroU16 {
    count.try_into().unwrap()
}

fn is_given_back(screen: &Screen) -> bool {
    !screen.alternate_screen() && !screen.hide_cursor()
}

#[test]
fn it_shows_a_deadlock_takes_keys_follows_a_resize_and_outlives_a_restart() {
    let folder = empty();
    let service = Service::start(&folder, "first", 600);
    let mut top = Top::start(&folder, "");
    top.shows("ACTORS 1/600").shows("</script><!--").shows("space pause");
    assert!(top.has_colour());
    top.press("\r").shows(r"\u{1b}[2J\u{202e}\n").press("\r\x1b[F").shows("disk 599");
    top.press("/K 59\r").shows("/K 59").shows("disk 59 ");
    top.until(|screen| !screen.contents().contains("disk 589"));

    service.plant_deadlock();
    top.shows("DEADLOCK").press("\t\r").shows(r#"(write "second")"#).press("\r");

    top.emulator.set_size(cells(40), cells(120));
    top.terminal.resize(PtySize { rows: 40, cols: 120, ..PtySize::default() }).unwrap();
    let row = |screen: &Screen, row| screen.rows(0, 120).nth(row).unwrap();
    top.until(|screen| row(screen, 39).starts_with("q quit") && row(screen, 0).len() == 120);

    drop(service);
    top.shows("reconnecting").shows("DEADLOCK");
    let _service = Service::start(&folder, "second", 60);
    top.shows("second (pid").until(|screen| !screen.contents().contains("reconnecting"));
    top.press("q").shows("restored after 0").until(is_given_back);
}

#[test]
fn a_pause_keeps_its_sample_and_can_still_be_sorted() {
    let folder = empty();
    let service = Service::start(&folder, "shop", 30);
    let mut top = Top::start(&folder, "");
    top.shows("0 serializers").press(" ").shows("PAUSED");
    service.plant_deadlock();
    // Another client has new samples taken.
    while !folder.run("top socket --once").out.contains("1 serializer\n") {}
    top.press("S")
        .shows("sort: name")
        .until(|screen| screen.rows(0, 8).nth(4).unwrap().starts_with("disk 10"));
    assert!(top.emulator.screen().contents().contains("0 serializers"));
    top.press(" ").shows("1 serializer");
}

#[test]
fn the_terminal_is_given_back_however_it_ends_and_no_color_is_honoured() {
    let folder = empty();
    let _service = Service::start(&folder, "shop", 2);
    for (signal, status) in [("TERM", 143), ("INT", 130), ("HUP", 129)] {
        let mut top = Top::start(&folder, "1");
        assert!(!top.shows("disk 1").has_colour());
        top.signal(signal).shows(&format!("restored after {status}")).until(is_given_back);
    }

    let mut top = Top::start(&folder, "");
    top.shows("disk 1").press("\x1a").until(is_given_back);
    // It may not have stopped yet.
    assert!((0..600).any(|_| {
        top.signal("CONT").comes_to(Duration::from_millis(100), Screen::alternate_screen)
    }));
    top.shows("disk 1").press("\x03").shows("restored after 0").until(is_given_back);
}
