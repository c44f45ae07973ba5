//! Names and payloads that are wrong. Each is an error for its own request alone.

use std::collections::BTreeMap;

use frontdesk::{Address, Cause, Message, protocol};
use frontdesk_remote::{Error, Node};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};

use crate::support::*;

macro_rules! impostors {
    ($($name:ident($content:ty) -> $reply:ty;)*) => {$(
        #[derive(Serialize, Deserialize)]
        #[serde(rename = "Echo")]
        struct $name($content);

        impl Message for $name {
            type Reply = $reply;
        }
    )*};
}

impostors! {
    Renamed(String) -> String;
    OtherContent(u8) -> String;
    OtherReply(String) -> u8;
    NotJson(BTreeMap<(u8, u8), u8>) -> String;
}

protocol!(Twins = Echo | Renamed);

async fn complaint<M>(node: &Node, message: M) -> String
where
    M: Message<Reply: Serialize + for<'a> Deserialize<'a>> + Serialize + for<'a> Deserialize<'a>,
{
    node.lookup::<M>("desk").unwrap().ask(message).await.err().unwrap().to_string()
}

with_nats! {
    async fn only_the_exported_messages_get_through_and_only_if_they_decode(server) {
        let (system, owner) = node(&server).await;
        owner.export("desk", clerk(&system, "north").0.narrow::<Echo>()).await.unwrap();
        let (_, client) = node(&server).await;
        let complaints = [
            complaint(&client, Keep(1)).await,
            complaint(&client, OtherContent(1)).await,
            complaint(&client, OtherReply(String::new())).await,
            complaint(&client, NotJson([((1, 2), 3)].into())).await,
            complaint(&client, Echo("x".repeat(1 << 20))).await,
            complaint(&client, Echo("much".into())).await,
        ];
        let expected = [
            "rejected: \"Keep\" is not among the exported messages",
            "rejected: this Echo does not decode: invalid type: integer `1`, expected a string",
            "the reply is unusable: it does not decode: invalid type: string",
            "rejected: it does not encode: key must be a string",
            "rejected: it has 1048591 bytes, and the NATS server's limit is 1048576",
            "the reply is unusable: it has 2097159 bytes, and the NATS server's limit is 1048576",
        ];
        for (complaint, expected) in complaints.iter().zip(expected) {
            assert!(complaint.starts_with(&format!("desk (remote): {expected}")), "{complaint}");
        }
        let desk: Address<Renamed> = client.lookup("desk").unwrap();
        assert_eq!(desk.ask(Renamed("hi".into())).await.unwrap(), "north hi");
        assert_eq!(client.lookup::<Twins>("desk").unwrap_err(), Error::Namesakes("Echo".into()));
    }

    async fn a_name_cannot_hold_a_wildcard_or_reach_into_another(server) {
        let (system, node) = node(&server).await;
        for name in ["*", ">", "desk.one", "a b", "a\r\nPUB x 0", "", "é", &"x".repeat(129)] {
            let refusal = Error::Name(name.into());
            assert_eq!(node.lookup::<Desk>(name).unwrap_err(), refusal);
            assert_eq!(node.lookup_serializer::<()>(name).unwrap_err(), refusal);
            assert_eq!(node.export(name, clerk(&system, "clerk").0).await.unwrap_err(), refusal);
            let other = Node::builder().namespace(name);
            let other = other.connect(&system, async_nats::connect(server.url())).await;
            assert_eq!(other.unwrap_err(), refusal);
        }
    }

    async fn an_export_rejects_other_versions_and_whatever_else_comes(server) {
        let (north, _, _) = exporter(server.url(), "north").await;
        let raw = async_nats::connect(server.url()).await.unwrap();
        let request = async |bytes: &[u8]| {
            raw.request("frontdesk.desk.one", bytes.to_vec().into()).await.unwrap().payload
        };
        let whole = b"FD\x01\x00\x04Echo\x00\x01\x00\x00\"hi\"";
        assert_eq!(request(whole).await, &b"FD\x01\x06\x00\"north hi\""[..], "version 1 has changed");
        for (bytes, why) in [
            (&b"FD\x02anything"[..], "wire version 2 came to a node of version 1"),
            (b"{}", "it is not a frontdesk message"),
            (b"FD\x01\xff", "its header is damaged"),
            (b"FD\x01\x05", "it is not a request"),
            (b"FD\x01\x00\x04Echo\x00\x01\x00\x00\"\xff\"", "it is not UTF-8"),
            (b"FD\x01\x00\x04Echo\x00\x01\x00\x01\x03a.>\"\"", "its caller has no proper subject"),
        ] {
            assert_eq!(request(bytes).await, format!("FD\0{why}"));
        }
        for cut in 0..whole.len() {
            assert!(!request(&whole[..cut]).await.ends_with(b"hi\""));
        }
        let deep = [&whole[..13], &[b'['; 100_000][..]].concat();
        assert!(request(&deep).await.windows(15).any(|text| text == b"does not decode"));
        assert_eq!(echo(&north.lookup("desk").unwrap(), "still").await.unwrap(), "north still");
    }

    async fn a_caller_makes_a_complaint_of_any_answer_that_it_cannot_read(server) {
        let raw = async_nats::connect(server.url()).await.unwrap();
        let mut requests = raw.subscribe("frontdesk.desk.one").await.unwrap();
        assert!(raw.request("nobody", "".into()).await.is_err());
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        for (answer, complaint) in [
            (&b"FD\0too \x1b[2Jold"[..], "rejected: too  [2Jold"),
            (b"FD\x07", "the reply is unusable: wire version 7 came to a node of version 1"),
            (b"", "the reply is unusable: it is not a frontdesk message"),
            (b"FD\x01\x07\x00\x07refused\x04full\x00", "refused: full"),
            (b"FD\x01\x07\x00\x05newer\x03why\x00", "why"),
        ] {
            let asked = keep(&desk, 1);
            let reply = requests.next().await.unwrap().reply.unwrap();
            raw.publish(reply, answer.to_vec().into()).await.unwrap();
            let outcome = asked.await.unwrap().unwrap_err();
            assert_eq!(outcome.to_string(), format!("desk (remote): {complaint}"));
            assert_eq!(outcome.cause().is_refusal(), complaint.starts_with("re"));
            assert!(!matches!(outcome.cause(), Cause::OutcomeUnknown));
        }
    }
}
