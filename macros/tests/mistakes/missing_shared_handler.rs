struct Reset;

impl frontdesk::Message for Reset {
    type Reply = ();
}

struct Counter(u64);

#[frontdesk::actor(concurrent, also(Reset))]
impl Counter {
    fn get(&self) -> u64 {
        self.0
    }
}

fn main() {
    frontdesk::System::new("shop").spawn_concurrent("counter", Counter(0));
}
