//! A caller gives up at the very moment of its reply. The race needs both cores to itself.

use std::hint::spin_loop;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;

use frontdesk::{Actor, Context, Continuation, Message, Receive, System};
use futures_util::FutureExt;
use tokio::task::{unconstrained, yield_now};

struct Borrow;

impl Message for Borrow {
    type Reply = Arc<()>;
}

/// Has a plain thread answer.
struct Lender(mpsc::Sender<Continuation<Arc<()>>>);

impl Actor for Lender {
    type Protocol = Borrow;
}

impl Receive<Borrow> for Lender {
    async fn receive(&mut self, _: Borrow, to: Continuation<Arc<()>>, _: &mut Context<Self>) {
        self.0.send(to).unwrap();
    }
}

#[test]
fn a_reply_that_races_with_its_caller_giving_up_is_dropped_once() {
    let (lent, (callers, waiting)) = (Arc::new(()), mpsc::channel::<Continuation<_>>());
    // The two threads take a step each, and then wait for the other's.
    let steps = AtomicUsize::new(0);
    let keep_step = |step: usize| {
        steps.fetch_add(1, SeqCst);
        for spins in (1..).take_while(|_| steps.load(SeqCst) < 2 * (step + 1)) {
            if spins % 1000 == 0 {
                thread::yield_now();
            }
        }
    };
    thread::scope(|scope| {
        let lent = &lent;
        scope.spawn(move || {
            for (step, caller) in waiting.into_iter().enumerate() {
                let reply = lent.clone();
                keep_step(step);
                caller.resume(reply);
            }
        });
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(async {
            let lender = System::new("test").spawn("lender", Lender(callers));
            for batch in 0..50 {
                let mut asks: Vec<_> = (0..1000).map(|_| lender.ask(Borrow)).collect();
                for ask in &mut asks {
                    assert!(unconstrained(ask).now_or_never().is_none());
                }
                for _ in 0..1000 {
                    yield_now().await;
                }
                for (step, ask) in (batch * 1000..).zip(asks) {
                    keep_step(step);
                    // Sooner or later, so that it meets each part of the reply's way.
                    (0..step % 32).for_each(|_| spin_loop());
                    drop(ask);
                }
            }
        });
    });
    assert_eq!(Arc::strong_count(&lent), 1);
}
