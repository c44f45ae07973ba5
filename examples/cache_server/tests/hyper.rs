//! A server on hyper replays, as the manual's page on sockets has it.

use std::io::{Read, Write};
use std::net::SocketAddr;

use frontdesk::log::Recording;
use frontdesk::net::{TcpListener, TcpStream};
use frontdesk::{Address, Replay, System, actor, join_all};
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, header};
use hyper_util::rt::TokioIo;

const CLIENTS: usize = 4;

struct Total(usize);

#[actor]
impl Total {
    fn add(&mut self, count: usize) -> usize {
        self.0 += count;
        self.0
    }
}

async fn serve(system: System, stream: TcpStream, total: Address<Add>) {
    let count = service_fn(async |request: Request<Incoming>| {
        let total = total.add(request.collect().await.unwrap().to_bytes().len()).await.unwrap();
        let response =
            Response::builder().header(header::DATE, httpdate::fmt_http_date(system.wall_clock()));
        response.body(Full::new(Bytes::from(total.to_string())))
    });
    let mut builder = http1::Builder::new();
    builder.auto_date_header(false).serve_connection(TokioIo::new(stream), count).await.unwrap();
}

/// Pipelines bodies of many sizes.
fn client(server: SocketAddr) -> String {
    let (mut stream, mut responses) =
        (std::net::TcpStream::connect(server).unwrap(), String::new());
    for (size, connection) in
        [0, 1, 700, 200_000, 30].map(|size| (size, if size == 30 { "close" } else { "keep-alive" }))
    {
        write!(
            stream,
            "POST / HTTP/1.1\r\nconnection: {connection}\r\ncontent-length: {size}\r\n\r\n"
        )
        .unwrap();
        stream.write_all(&vec![b'x'; size]).unwrap();
    }
    stream.read_to_string(&mut responses).unwrap();
    responses
}

async fn service(system: &System, first: usize) -> Vec<String> {
    let (listener, total) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), system.spawn("total", Total(first)));
    let address = listener.local_addr().unwrap();
    let clients = (0..CLIENTS).map(|_| async {
        let client = system.input("client", async move {
            tokio::task::spawn_blocking(move || client(address)).await.unwrap()
        });
        let server = async {
            let stream = listener.accept().await.unwrap().0;
            system.spawn_task(serve(system.clone(), stream, total.clone())).await.unwrap();
        };
        frontdesk::join(client, server).await.0
    });
    join_all(clients).await
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn it_replays_with_its_dates_and_another_answer_diverges() {
    for first in [0, 0, 0, 1] {
        let recording = Recording::start();
        let system = System::new("web").strict();
        let mut hazards = system.hazards();
        let responses = system.run(service(&system, 0)).await;
        assert!(responses.iter().all(|all| all.matches("200 OK").count() == 5 && all.matches("date: ").count() == 5));
        assert_eq!(hazards.try_recv(), None);

        let replayed = Replay::new(recording.finish())
            .unwrap()
            .run(async |system| service(system, first).await)
            .await;
        match first {
            0 => assert_eq!(replayed.unwrap().output, Some(responses)),
            _ => assert!(replayed.unwrap_err().happened.contains("op=write")),
        }
    }
}
