//! Each future and guard can be held in `tokio::spawn`, with values whose types name a lifetime.

use std::fmt::Display;
use std::time::Duration;

use frontdesk::csp::{Alternative, alternative, channel};
use futures_util::StreamExt;
use tokio::task::yield_now;
use tokio::time::Instant;

/// Holds `future` across an await, before it is awaited itself.
macro_rules! held {
    ($future:expr) => {{
        let future = $future;
        yield_now().await;
        future.await
    }};
}

// A generic function would prove nothing, since rustc forgets only the lifetimes that it can see.
macro_rules! passes {
    ($test:ident, $type:ty, $value:expr) => {
        #[tokio::test]
        async fn $test() {
            let (to, from) = channel::<$type>("values");
            let sender = tokio::spawn(async move {
                let (mut rounds, ends) = (Alternative::new(), [to.clone()]);
                assert!(held!(to.send($value)).is_ok());
                let mut slot: Option<$type> = Some($value);
                held!(to.send_from(&mut slot)).unwrap();
                let mut slots: [Option<$type>; 3] = [(); 3].map(|()| Some($value as $type));
                let [one, any, each] = &mut slots;
                held!(rounds.guards().send(&to, one, || ()).essential());
                held!(rounds.guards().send_any(&ends, any, drop).into_future());
                held!(rounds.guards().send_each([(&to, &mut *each)], drop));
                *one = Some($value);
                alternative! { rounds;
                    send(to, one) => yield_now().await,
                    send_any(ends.iter().map(Some), any) => yield_now().await,
                    send_each(ends.iter().zip([&mut *each])) => yield_now().await,
                    closed => unreachable!(),
                }
            });
            let receiver = tokio::spawn(async move {
                let (mut rounds, ends) = (Alternative::new(), [from.clone()]);
                let (hour, mut values) = (Duration::from_secs(3600), Vec::new());
                values.extend(held!(from.recv()));
                values.extend(held!(rounds.guards().recv(&from, |value| value)));
                values.extend(held!(rounds.guards().recv(&from, Some).into_future()).flatten());
                values.extend(held!(rounds.guards().recv_any(&ends, |_, value| value).when(true)));
                alternative! { rounds;
                    value = recv(from) => values.push(held!(async { value })),
                    (_, value) = recv_any(&ends) => values.push(value),
                    timeout(hour) => {}
                    deadline(Instant::now() + hour) => {}
                    default, if false => {}
                    if false => {}
                    closed => {}
                }
                let mut stream = from.into_stream();
                values.extend(held!(stream.next()));
                values.iter().map(ToString::to_string).collect::<String>()
            });
            sender.await.unwrap();
            assert_eq!(receiver.await.unwrap(), "xxxxxx");
        }
    };
}

passes!(a_static_str, &'static str, "x");
passes!(a_trait_object, Box<dyn Display + Send>, Box::new('x'));
