//! One tenant floods the service, while another goes about its business.

#![allow(clippy::disallowed_methods, reason = "its clients are outside the system")]

use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use std::{io, thread};

use crate::client::{receive, send};

const LENGTH: Duration = Duration::from_secs(2);
/// Each tenant, and how many requests it has under way at once.
const TENANTS: [(&str, usize); 2] = [("quiet", 1), ("flood", 48)];

/// The status and latency of each request.
type Responses = Vec<(u16, Duration)>;

/// Drives the server, and gives a report.
pub(crate) fn run(server: SocketAddr) -> io::Result<String> {
    let end = Instant::now() + LENGTH;
    thread::scope(|scope| {
        let clients = TENANTS.map(|(tenant, clients)| {
            (0..clients)
                .map(|_| scope.spawn(move || client(server, tenant, end)))
                .collect::<Vec<_>>()
        });
        thread::sleep(LENGTH / 2);
        let (_, snapshot) = receive(send(server, "GET", "/snapshot", b"")?)?;
        let places = snapshot.lines().filter(|line| {
            ["serializer", "queue", "crowd"].iter().any(|word| line.trim_start().starts_with(word))
        });
        let mut report =
            format!("\nhalfway, from /snapshot\n{}\n\n", places.collect::<Vec<_>>().join("\n"));

        report += "tenant  clients  status  requests   median      p99\n";
        for ((tenant, count), clients) in TENANTS.into_iter().zip(clients) {
            let mut by_status = BTreeMap::<_, Vec<_>>::new();
            for client in clients {
                for (status, latency) in client.join().expect("a client does not panic")? {
                    by_status.entry(status).or_default().push(latency);
                }
            }
            for (status, mut latencies) in by_status {
                latencies.sort_unstable();
                let [median, p99] =
                    [50, 99].map(|percent| latencies[latencies.len() * percent / 100]);
                let _ = writeln!(
                    report,
                    "{tenant:8}{count:7}{status:8}{:10}{median:>9.1?}{p99:>9.1?}",
                    latencies.len()
                );
            }
        }
        Ok(report)
    })
}

/// Writes a key and reads it back, again and again.
fn client(server: SocketAddr, tenant: &str, end: Instant) -> io::Result<Responses> {
    let mut responses = Responses::new();
    while Instant::now() < end {
        let (path, value) =
            (format!("/kv/{tenant}/{}", fastrand::u64(..)), fastrand::u64(..).to_string());
        for (method, body) in [("PUT", &*value), ("GET", "")] {
            let began = Instant::now();
            let (status, answer) = receive(send(server, method, &path, body.as_bytes())?)?;
            responses.push((status, began.elapsed()));
            match status {
                204 => {}
                200 if answer == value => {}
                429 | 503 => {
                    thread::sleep(Duration::from_millis(20));
                    break;
                }
                _ => {
                    return Err(io::Error::other(format!(
                        "{method} {path} gave {status} {answer:?}"
                    )));
                }
            }
        }
    }
    Ok(responses)
}
