//! Three members and three servers, which a seed kills, pauses and cuts off while the members' clients work.
//!
//! `ROUNDS=0..30` runs those seeds, and not only the first. Each takes about a minute.

mod network;
mod verdict;

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};
use std::{env, thread};

use self::network::Network;
use crate::{LIMIT, Process};

const TERM: Duration = Duration::from_secs(2);
/// The ledger, the serializer and the accounts.
const KEYS: usize = 14;

#[derive(Clone, Copy, Debug)]
enum Fault {
    KillNode,
    PauseNode,
    CutNode,
    UpgradeNode,
    KillServer,
    PauseServer,
    CutServer,
}

const FAULTS: [Fault; 7] = {
    use Fault::*;
    [KillNode, PauseNode, CutNode, UpgradeNode, KillServer, PauseServer, CutServer]
};

/// A member's process, and the times when it was paused.
struct Run {
    name: String,
    process: Process,
    pauses: Vec<(SystemTime, SystemTime)>,
    is_killed: bool,
}

struct Round<'a> {
    folder: &'a Path,
    network: Network,
    members: Vec<Run>,
    ended: Vec<Run>,
    starts: usize,
}

impl Round<'_> {
    fn start(&mut self, place: usize) -> Run {
        self.starts += 1;
        let (name, store) = (format!("m{place}-{}", self.starts), self.folder.display());
        let flags =
            format!("member --name {name} --store {store} --term-ms {} --work", TERM.as_millis());
        let mut process =
            Process::start(&flags, &self.network.urls(place), self.folder.join(&name));
        process.says("ready");
        Run { name, process, pauses: Vec::new(), is_killed: false }
    }

    fn replace(&mut self, place: usize) {
        let next = self.start(place);
        self.ended.push(std::mem::replace(&mut self.members[place], next));
    }

    /// Waits until a new request for each key has been served, for each of these members.
    fn resumes(&mut self, places: impl IntoIterator<Item = usize>) -> Duration {
        let (began, places) = (Instant::now(), Vec::from_iter(places));
        let hear = |run: &mut Run| run.process.heard.extend(run.process.lines.try_iter());
        self.members.iter_mut().for_each(hear);
        let before = Vec::from_iter(self.members.iter().map(|run| run.process.heard.len()));
        for place in places {
            loop {
                let run = &mut self.members[place];
                hear(run);
                // The first line for a key may be of a request from before.
                let (mut seen, lines) = (BTreeSet::new(), &run.process.heard[before[place]..]);
                let later = lines
                    .iter()
                    .filter_map(|line| line.split_once(' '))
                    .filter(|it| !seen.insert(it.0));
                let served =
                    BTreeSet::from_iter(later.filter(|it| it.1.contains(" added ")).map(|it| it.0));
                if served.len() == KEYS {
                    break;
                }
                assert!(
                    began.elapsed() < LIMIT,
                    "{} is served only {served:?}: {:?}",
                    run.name,
                    lines.last()
                );
                thread::sleep(Duration::from_millis(20));
            }
        }
        began.elapsed()
    }

    /// It gives how long those who were not hit had to wait.
    fn suffer(&mut self, fault: Fault, place: usize, lasts: Option<Duration>) -> Duration {
        let others = (0..3).filter(|&other| other != place);
        let wait = |round: &mut Self, those: Vec<usize>| match lasts {
            Some(short) => {
                thread::sleep(short);
                short
            }
            None => round.resumes(those),
        };
        let (others, all, mut waited) = (others.collect(), vec![0, 1, 2], Duration::ZERO);
        match fault {
            Fault::KillNode => {
                self.members[place].process.signal("KILL");
                self.members[place].is_killed = true;
                waited += wait(self, others);
                self.replace(place);
            }
            Fault::UpgradeNode => {
                self.members[place].process.finish();
                waited += wait(self, others);
                self.replace(place);
            }
            Fault::PauseNode => {
                let from = SystemTime::now();
                self.members[place].process.signal("STOP");
                waited += wait(self, others);
                self.members[place].process.signal("CONT");
                self.members[place].pauses.push((from, SystemTime::now()));
            }
            Fault::CutNode => {
                self.network.cut_node(place, true);
                waited += wait(self, others);
                self.network.cut_node(place, false);
            }
            Fault::KillServer => {
                self.network.kill(place);
                waited += wait(self, all);
                self.network.start(place);
            }
            Fault::PauseServer => {
                self.network.signal(place, "STOP");
                waited += wait(self, all);
                self.network.signal(place, "CONT");
            }
            // A node that is on that server stays there, and is cut off with it.
            Fault::CutServer => {
                self.network.cut_server(place, true);
                waited += lasts.unwrap_or(5 * TERM);
                thread::sleep(waited);
                self.network.cut_server(place, false);
            }
        }
        waited
    }
}

fn play(seed: u64) {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(seed));
    let network = Network::new(folder.path());
    let mut round =
        Round { folder: folder.path(), network, members: vec![], ended: vec![], starts: 0 };
    round.members = (0..3).map(|place| round.start(place)).collect();
    round.resumes(0..3);
    // Each lasts until the others have taken over. Two more end at some moment about a term.
    let mut faults = Vec::from_iter(FAULTS.map(|fault| (fault, None)));
    let mut brief =
        || (FAULTS[random.usize(..FAULTS.len())], Some(TERM.mul_f64(0.3 + random.f64())));
    faults.extend([brief(), brief()]);
    random.shuffle(&mut faults);
    for (fault, lasts) in faults {
        let place = random.usize(..3);
        let (waited, healed) = (round.suffer(fault, place, lasts), round.resumes(0..3));
        println!(
            "seed {seed}: {fault:?} {place} for {waited:.1?}, and all are served {healed:.1?} later"
        );
    }
    let Round { mut members, ended, network, .. } = round;
    members.iter_mut().for_each(|run| run.process.finish());
    drop(network);
    members.extend(ended);
    members.iter_mut().for_each(|run| run.process.heard.extend(&run.process.lines));
    println!("seed {seed}: {}", verdict::check(folder.path(), &members));
}

#[test]
#[ignore = "needs nats-server; run scripts/test"]
fn through_any_fault_a_name_has_one_owner_and_no_write_is_lost() {
    let seeds = env::var("ROUNDS").unwrap_or_else(|_| "0..1".into());
    let (first, end) = seeds.split_once("..").expect("ROUNDS is a range, such as 0..30");
    (first.parse().unwrap()..end.parse().unwrap()).for_each(play);
}
