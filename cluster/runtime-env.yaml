# For nodes that have only Ray. distfuse itself comes with the job's upload. From the checkout's top folder:
#   ray job submit --working-dir . --runtime-env cluster/runtime-env.yaml -- python jobs/cv_seoul.py
pip: cluster/requirements.txt
