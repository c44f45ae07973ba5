//! Two programs of CSP that need output guards: a bounded buffer, and dining philosophers.

#[path = "common/console.rs"]
mod console;
#[path = "common/launch.rs"]
mod launch;

use std::collections::VecDeque;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use frontdesk::csp::{Alternative, Receiver, Sender, alternative, channel};
use frontdesk::{BoxError, System, join_all};

use self::launch::Launch;

const CAPACITY: usize = 4;
const VALUES: u32 = 24;
const PHILOSOPHERS: [&str; 5] = ["north", "east", "south-east", "south-west", "west"];
const MEALS: u32 = 3;

/// One repetitive alternative. It ends when its input has closed and it is empty, and gives how many
/// values it held after each round.
async fn buffer<T>(input: Receiver<T>, output: Sender<T>) -> Vec<usize> {
    let (mut rounds, mut levels) = (Alternative::new(), Vec::new());
    let (mut first, mut rest) = (None, VecDeque::new());
    loop {
        let held = usize::from(first.is_some()) + rest.len();
        levels.push(held);
        alternative! { rounds;
            value = recv(input), if held < CAPACITY => rest.push_back(value),
            send(output, &mut first) => {}
            closed => return levels,
        }
        first = first.or_else(|| rest.pop_front());
    }
}

/// A producer with bursts, and a steady consumer.
async fn bounded_buffer(system: &System) -> Result<Vec<String>, BoxError> {
    let ((producer, input), (output, consumer)) = (channel("in"), channel("out"));
    let levels = system.spawn_task(buffer(input, output));
    let clock = system.clone();
    system.spawn_task(async move {
        for value in 1..=VALUES {
            producer.send(value).await.expect("the buffer outlives its producer");
            if value % 8 == 0 {
                clock.sleep(Duration::from_millis(25)).await;
            }
        }
    });

    let mut values = Vec::new();
    while let Some(value) = consumer.recv().await {
        values.push(value.to_string());
        system.sleep(Duration::from_millis(2)).await;
    }
    let levels: String = levels.await?.iter().map(usize::to_string).collect();
    Ok(vec![
        format!("a buffer of {CAPACITY}"),
        format!("  came out   {}", values.join(" ")),
        format!("  it held    {levels}"),
    ])
}

/// The table offers its meal to each philosopher whose two forks are free, and at the same time
/// takes forks back from any who eats. Nobody ever holds just one, so there is no deadlock.
///
/// It gives who was eating after each change, and ends when all have left.
async fn table(serve: Vec<Sender<()>>, clear: Vec<Receiver<()>>) -> Vec<Vec<bool>> {
    let (seats, mut rounds) = (serve.len(), Alternative::new());
    let (mut is_eating, mut history) = (vec![false; seats], Vec::new());
    loop {
        let has_forks =
            |seat: usize| [seats - 1, 0, 1].iter().all(|step| !is_eating[(seat + step) % seats]);
        let hungry = (0..seats).map(|seat| has_forks(seat).then_some(&serve[seat]));
        let eaters = (0..seats).map(|seat| is_eating[seat].then_some(&clear[seat]));
        alternative! { rounds;
            seat = send_any(hungry, &mut Some(())) => is_eating[seat] = true,
            (seat, ()) = recv_any(eaters) => is_eating[seat] = false,
            closed => return history,
        }
        history.push(is_eating.clone());
    }
}

async fn philosopher(system: System, served: Receiver<()>, done: Sender<()>) {
    let a_while = || system.sleep(Duration::from_millis(1 + system.random() % 5));
    for _ in 0..MEALS {
        a_while().await;
        served.recv().await.expect("the table outlives its guests");
        a_while().await;
        done.send(()).await.expect("the table outlives its guests");
    }
}

async fn dining_philosophers(system: &System) -> Result<Vec<String>, BoxError> {
    let (mut serve, mut clear, mut guests) = (Vec::new(), Vec::new(), Vec::new());
    for name in PHILOSOPHERS {
        let ((to_guest, served), (done, from_guest)) =
            (channel(format!("serve {name}")), channel(format!("clear {name}")));
        serve.push(to_guest);
        clear.push(from_guest);
        guests.push(system.spawn_task(philosopher(system.clone(), served, done)));
    }
    let history = system.spawn_task(table(serve, clear)).await?;
    join_all(guests).await.into_iter().collect::<Result<(), _>>()?;

    let rows = PHILOSOPHERS.iter().enumerate().map(|(seat, name)| {
        let row: String =
            history.iter().map(|is_eating| if is_eating[seat] { '#' } else { '.' }).collect();
        format!("  {name:11}{row}")
    });
    let title = format!("{} philosophers eat (#) {MEALS} times each", PHILOSOPHERS.len());
    Ok([title].into_iter().chain(rows).collect())
}

/// A bounded buffer and dining philosophers, each as one repetitive alternative.
#[derive(Parser)]
#[command(name = "csp_select")]
struct Flags {
    #[command(flatten)]
    launch: Launch,
}

fn main() -> ExitCode {
    console::flags::<Flags>().launch.report(async |system| {
        let (buffer, dinner) = (bounded_buffer(system).await?, dining_philosophers(system).await?);
        Ok([buffer, vec![String::new()], dinner].concat())
    })
}
