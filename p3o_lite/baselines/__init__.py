"""What P3O is compared with: three soft actor-critic methods, REINFORCE, and two classical controllers."""
