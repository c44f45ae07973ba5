struct Counter(u64);

#[frontdesk::actor]
impl Counter {
    fn get(&self, caller: frontdesk::Continuation<u64>) -> u64 {
        caller.resume(self.0);
        self.0
    }
}

fn main() {}
