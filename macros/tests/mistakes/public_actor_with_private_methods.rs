pub struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn add(&mut self, amount: u64) {
        self.0 += amount;
    }
}

fn main() {}
