struct Reset;

impl frontdesk::Message for Reset {
    type Reply = ();
}

struct Counter(u64);

#[frontdesk::actor(also(Reset))]
impl Counter {
    fn add(&mut self, amount: u64) {
        self.0 += amount;
    }
}

fn main() {
    frontdesk::System::new("shop").spawn("counter", Counter(0));
}
