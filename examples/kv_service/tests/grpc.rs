//! The admission layer in front of a tonic server, whose one call streams its replies.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut};
use frontdesk::policies::{CircuitBreaker, Exclusion};
use frontdesk::policy::{Backlog, Policy};
use frontdesk::tower::AdmissionLayer;
use frontdesk::{Complaint, Serializer};
use futures_util::stream;
use hyper::http;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tonic::body::Body;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Code, Request, Response, Status, Streaming};
use tower::service_fn;

const PATIENCE: Duration = Duration::from_secs(60);

/// Each message is one byte.
struct Bytewise;

impl Codec for Bytewise {
    type Encode = u8;
    type Decode = u8;
    type Encoder = Bytewise;
    type Decoder = Bytewise;

    fn encoder(&mut self) -> Bytewise {
        Bytewise
    }

    fn decoder(&mut self) -> Bytewise {
        Bytewise
    }
}

impl Encoder for Bytewise {
    type Item = u8;
    type Error = Status;

    fn encode(&mut self, byte: u8, to: &mut EncodeBuf<'_>) -> Result<(), Status> {
        to.put_u8(byte);
        Ok(())
    }
}

impl Decoder for Bytewise {
    type Item = u8;
    type Error = Status;

    fn decode(&mut self, from: &mut DecodeBuf<'_>) -> Result<Option<u8>, Status> {
        Ok(from.has_remaining().then(|| from.get_u8()))
    }
}

/// A server that counts down from the number that it is sent, one step for each permit.
struct Countdown {
    permits: Arc<Semaphore>,
    channel: Channel,
    _server: JoinSet<()>,
}

impl Countdown {
    async fn behind<P: Policy<Request = ()>>(serializer: &Arc<Serializer<(), P>>) -> Countdown {
        let permits = Arc::new(Semaphore::new(0));
        let shared = permits.clone();
        let service = service_fn(move |request: http::Request<Body>| {
            let permits = shared.clone();
            let count = service_fn(move |from: Request<u8>| {
                let step = async |(left, permits): (u8, Arc<Semaphore>)| {
                    let next = left.checked_sub(1)?;
                    permits.acquire().await.unwrap().forget();
                    Some((Ok(left), (next, permits)))
                };
                let steps = stream::unfold((from.into_inner(), permits.clone()), step);
                async { Ok::<_, Status>(Response::new(steps)) }
            });
            async {
                let mut grpc = tonic::server::Grpc::new(Bytewise);
                Ok::<_, Infallible>(grpc.server_streaming(count, request).await)
            }
        });
        let layer = AdmissionLayer::new(serializer.clone(), |_: &http::Request<Body>| ())
            .answer_refusals(|why: Complaint| {
                Status::resource_exhausted(why.to_string()).into_http::<Body>()
            })
            .until_body_ends();

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, mut server) = (listener.local_addr().unwrap(), JoinSet::new());
        let serve = Server::builder()
            .layer(layer)
            .serve_with_incoming(service, TcpIncoming::from(listener));
        server.spawn(async { serve.await.unwrap() });
        let channel = Channel::from_shared(format!("http://{address}")).unwrap().connect().await;
        Countdown { permits, channel: channel.unwrap(), _server: server }
    }

    async fn call(&self, from: u8) -> Result<Streaming<u8>, Status> {
        let mut client = tonic::client::Grpc::new(self.channel.clone());
        client.ready().await.unwrap();
        let path = http::uri::PathAndQuery::from_static("/test.Countdown/From");
        let call = client.server_streaming(Request::new(from), path, Bytewise);
        Ok(timeout(PATIENCE, call).await.expect("the call hangs")?.into_inner())
    }
}

#[tokio::test]
async fn a_stream_has_its_pass_until_its_last_message() {
    let limit = Exclusion::new().with_backlog(Backlog::refusing(0));
    let server = Countdown::behind(&Arc::new(Serializer::bare("calls", limit))).await;
    let mut first = server.call(2).await.unwrap();
    server.permits.add_permits(1);
    assert_eq!(first.message().await.unwrap(), Some(2));

    let refusal = server.call(1).await.unwrap_err();
    assert_eq!(
        (refusal.code(), refusal.message()),
        (Code::ResourceExhausted, "calls: the queue is full")
    );

    server.permits.add_permits(2);
    assert_eq!([first.message().await.unwrap(), first.message().await.unwrap()], [Some(1), None]);
    assert_eq!(server.call(1).await.unwrap().message().await.unwrap(), Some(1));
}

#[tokio::test]
async fn a_client_that_hangs_up_makes_way_for_a_waiter_and_is_no_failure() {
    let breaker = CircuitBreaker::new(1, 60 * PATIENCE).with_limit(1);
    let serializer = Arc::new(Serializer::bare("calls", breaker));
    let server = Countdown::behind(&serializer).await;
    let stalled = server.call(9).await.unwrap();
    let hang_up = async {
        while serializer.snapshot().waiters().count() == 0 {
            tokio::task::yield_now().await;
        }
        drop(stalled);
    };
    let (second, hung_up) = tokio::join!(server.call(1), timeout(PATIENCE, hang_up));
    hung_up.expect("the second call did not wait");
    server.permits.add_permits(1);
    assert_eq!(second.unwrap().message().await.unwrap(), Some(1));
}
