//! One overload, against tokio's semaphore and against admission policies, in virtual time.
//!
//! A service has eight places, and a request takes 5 to 15 ms, so it can serve 800 a second. Two
//! tenants send it twice that for ten seconds: a quiet one, and one that floods it. A reply is
//! useful if it comes within the deadline.

#[path = "common/console.rs"]
mod console;

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use frontdesk::Serializer;
use frontdesk::policies::{CoDel, Demand, FairShare, Tenant, WeightedLimit};
use frontdesk::policy::{Backlog, Policy};
use serde::Serialize;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, sleep_until, timeout};

const PLACES: usize = 8;
const CAPACITY_PER_SECOND: f64 = 800.0;
const OVERLOAD: Duration = Duration::from_secs(10);
const DEADLINE: Duration = Duration::from_millis(250);
/// The longest wait after which a reply is still sure to be in time.
const PATIENCE: Duration = Duration::from_millis(235);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Class {
    Quiet,
    Flood,
}

/// Each with its name and its requests per second.
const CLASSES: [(Class, &str, f64); 2] =
    [(Class::Quiet, "quiet", 80.0), (Class::Flood, "flood", 1_520.0)];

#[derive(Clone, Copy)]
struct Request {
    class: Class,
    arrives: Duration,
    takes: Duration,
}

/// Poisson arrivals, the same in every run.
fn workload() -> Vec<Request> {
    let (mut random, mut requests) = (fastrand::Rng::with_seed(1977), Vec::new());
    for (class, _, rate) in CLASSES {
        let mut seconds = 0.0;
        while seconds < OVERLOAD.as_secs_f64() {
            let arrives = Duration::from_millis((seconds * 1e3) as u64);
            requests.push(Request {
                class,
                arrives,
                takes: Duration::from_millis(random.u64(5..=15)),
            });
            seconds -= (1.0 - random.f64()).ln() / rate;
        }
    }
    requests.sort_by_key(|request| request.arrives);
    requests
}

/// Sends every request, and gives each one's latency unless it was turned away. `admit` gives what
/// is held while a request is served.
async fn overload<F, Place: Send>(admit: impl Fn(Class) -> F) -> Vec<(Request, Option<Duration>)>
where
    F: Future<Output = Option<Place>> + Send + 'static,
{
    let (began, mut clients) = (Instant::now(), Vec::new());
    for request in workload() {
        sleep_until(began + request.arrives).await;
        let admission = admit(request.class);
        let client = async move {
            let _place = admission.await?;
            sleep(request.takes).await;
            Some(began.elapsed() - request.arrives)
        };
        clients.push((request, tokio::spawn(client)));
    }
    let mut latencies = Vec::new();
    for (request, client) in clients {
        latencies.push((request, client.await.expect("a client does not panic")));
    }
    latencies
}

async fn under_semaphore(patience: Duration) -> Vec<(Request, Option<Duration>)> {
    let semaphore = Arc::new(Semaphore::new(PLACES));
    overload(|_| {
        let permit = timeout(patience, semaphore.clone().acquire_owned());
        async { permit.await.ok()?.ok() }
    })
    .await
}

async fn under<P: Policy>(
    policy: P,
    describe: fn(Class) -> P::Request,
) -> Vec<(Request, Option<Duration>)> {
    let serializer = Arc::new(Serializer::bare("service", policy));
    overload(|class| {
        let pass = serializer.clone().pass_owned(describe(class));
        async { pass.await.ok() }
    })
    .await
}

/// Rates are per second. Only replies that came during the overload count towards them.
#[derive(Serialize)]
struct Row {
    policy: &'static str,
    class: &'static str,
    offered: f64,
    served: f64,
    useful: f64,
    refused: f64,
    p50_ms: u128,
    p90_ms: u128,
    p99_ms: u128,
}

fn rows(policy: &'static str, all: &[(Request, Option<Duration>)]) -> [Row; 2] {
    CLASSES.map(|(class, name, _)| {
        let own = || all.iter().filter(|(request, _)| request.class == class);
        let rate = |count: usize| count as f64 / OVERLOAD.as_secs_f64();
        let replies = || {
            own().filter_map(|&(request, latency)| {
                latency.filter(|&latency| request.arrives + latency <= OVERLOAD)
            })
        };
        let mut latencies: Vec<_> = own().filter_map(|(_, latency)| *latency).collect();
        latencies.sort_unstable();
        let percentile = |percent: usize| {
            latencies.get(latencies.len() * percent / 100).map_or(0, Duration::as_millis)
        };
        Row {
            policy,
            class: name,
            offered: rate(own().count()),
            served: rate(replies().count()),
            useful: rate(replies().filter(|&latency| latency <= DEADLINE).count()),
            refused: rate(own().count() - latencies.len()),
            p50_ms: percentile(50),
            p90_ms: percentile(90),
            p99_ms: percentile(99),
        }
    })
}

async fn compare() -> [[Row; 2]; 6] {
    let urgency = |class| Demand::new().priority(u8::from(class == Class::Flood));
    let limit = WeightedLimit::new(PLACES as u64).with_backlog(Backlog::evicting(32));
    let bounded = FairShare::new(PLACES).with_backlog(Backlog::refusing(32));
    [
        rows("Semaphore", &under_semaphore(Duration::MAX).await),
        rows("Semaphore, timeout", &under_semaphore(PATIENCE).await),
        rows("FairShare", &under(FairShare::new(PLACES), Tenant::new).await),
        rows("FairShare, bounded", &under(bounded, Tenant::new).await),
        rows("WeightedLimit, evicting", &under(limit, urgency).await),
        rows("CoDel", &under(CoDel::new(PLACES), |_| ()).await),
    ]
}

fn print_table(out: &mut dyn Write, table: &[[Row; 2]]) -> io::Result<()> {
    writeln!(out, "capacity {CAPACITY_PER_SECOND}/s, deadline {DEADLINE:?}, for {OVERLOAD:?}\n")?;
    writeln!(out, "{:31}{:-^32}  {:-^22}", "", " requests per second ", " latency, ms ")?;
    writeln!(out, "{:31} offered  served  useful refused     p50     p90     p99", "")?;
    for rows in table {
        for (row, policy) in rows.iter().zip([rows[0].policy, ""]) {
            let Row { class, offered, served, useful, refused, p50_ms, p90_ms, p99_ms, .. } = row;
            writeln!(
                out,
                "{policy:25}{class:6}{offered:8.0}{served:8.0}{useful:8.0}{refused:8.0}{p50_ms:8}{p90_ms:8}{p99_ms:8}"
            )?;
        }
    }
    writeln!(out, "\n{:25}useful share of capacity   the quiet tenant's p99", "")?;
    for [quiet, flood] in table {
        let share = 100.0 * (quiet.useful + flood.useful) / CAPACITY_PER_SECOND;
        writeln!(out, "{:25}{share:23.0}%{:22} ms", quiet.policy, quiet.p99_ms)?;
    }
    Ok(())
}

/// One overload, against tokio's semaphore and against admission policies, in virtual time.
#[derive(Parser)]
#[command(name = "admission")]
struct Flags {
    /// Print only a JSON array, with an object for each policy and class.
    #[arg(long)]
    json: bool,
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> ExitCode {
    let Flags { json } = console::flags();
    let table = compare().await;
    let printed = console::print(|out| match json {
        true => writeln!(out, "{}", serde_json::json!(table.as_flattened())),
        false => print_table(out, &table),
    });
    printed.map_or_else(|error| console::fail(2, error), |()| ExitCode::SUCCESS)
}
